"""When a partition's next snapshot is due."""

import time

from worker.settings.service import WorkerSettings


class SnapshotPolicy:
    def __init__(self, settings: WorkerSettings, offset: int) -> None:
        """`offset` is that of the last snapshot."""
        self._settings = settings
        self.mark_taken(offset)

    def owe(self, everything: bool = False) -> None:
        """Have the next commit carry a snapshot. One is owed after anything that a replay would not do again."""
        self.is_owed = True
        self.owes_everything |= everything

    def urgency(self, offset: int) -> float:
        """0 when a snapshot would add nothing, and 1 or more when one is due."""
        if offset == self._offset:
            return 0
        age_ms, records = (time.monotonic() - self._taken_at) * 1000, offset - self._offset
        return max(age_ms / self._settings.snapshot_interval, records / self._settings.snapshot_records)

    def mark_taken(self, offset: int) -> None:
        self._offset, self._taken_at = offset, time.monotonic()
        self.is_owed = False
        self.owes_everything: bool = False
        """Whether the series that have not changed must be written too."""
