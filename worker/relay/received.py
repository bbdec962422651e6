"""An event as a subscriber reads it from a topic."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, NamedTuple
from urllib.parse import quote, urlencode

import msgspec

from schemas import events
from schemas.series import series_name
from worker.kafka.consumer.subscription import Record

TYPES = (events.OPENED, events.UPDATED, events.CLOSED, events.REGIME_CHANGED)
REGIME_SECONDS = 15 * 60
"""How long a regime change is news. An alert must outlast Alertmanager's group interval to be sure of notice."""

_RANKS = {"info": 0, "warning": 1, "critical": 2}
_Milliseconds = Annotated[int, msgspec.Meta(ge=0, lt=253_402_300_800_000)]
"""Up to the year 9999."""


class Contributor(msgspec.Struct):
    metric: str = ""
    series: str = ""
    share: float | None = None


class Scope(msgspec.Struct):
    """How much of its input partition a silence stands for."""

    labels: dict[str, str] = {}
    """Those for which all or most of the partition's hosts are silent."""
    hosts: int = 1
    of: int = 0


class Body(msgspec.Struct):
    """The fields that are shown to people. A later release's further fields are passed over."""

    id: str
    type: str
    series: str
    metric: str
    labels: dict[str, str]
    timestamp_ms: _Milliseconds
    started_ms: _Milliseconds
    severity: str
    incident: str | None = None
    context_labels: list[str] = []
    annotations: dict[str, str] = {}
    rule: str = ""
    kind: str = ""
    detector: str = ""
    summary: str = ""
    cause: str = ""
    direction: str = ""
    reason: str = ""
    score: float | None = None
    value: float | None = None
    expected: float | None = None
    lower: float | None = None
    upper: float | None = None
    peak: float | None = None
    parent: str | None = None
    children: int | None = None
    action: str = ""
    contributors: list[Contributor] = []
    scope: Scope | None = None

    @property
    def rank(self) -> int:
        """Of its severity. One that is not known counts as the lowest."""
        return _RANKS.get(self.severity, 0)


_DECODER = msgspec.json.Decoder(Body)


class Received(NamedTuple):
    record: Record
    body: Body

    @classmethod
    def of(cls, record: Record) -> "Received":
        """Raises ValueError when the record is not an event."""
        try:
            return cls(record, _DECODER.decode(record.value))
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(str(error)) from None

    @property
    def is_replay(self) -> bool:
        return self.record.headers.get("ce_replay", "").lower() == "true"

    @property
    def is_regime(self) -> bool:
        return self.body.type == events.REGIME_CHANGED

    @property
    def closes(self) -> bool:
        return self.body.type == events.CLOSED

    @property
    def is_child(self) -> bool:
        return bool(self.body.parent)

    @property
    def lasting_labels(self) -> dict[str, str]:
        return {name: value for name, value in self.body.labels.items() if name not in self.body.context_labels}

    @property
    def incident_id(self) -> str:
        """A regime change is no incident, and goes by its event's id."""
        return self.body.id if self.is_regime else self.body.incident or self.body.id

    def link(self, ui_url: str) -> str:
        """Its page in the UI. What is no one incident, as an outage over several partitions, gets their list."""
        if self.body.incident:
            return f"{ui_url}/incidents/{quote(self.body.incident, safe='')}"
        silences = series_name("", (("cause", self.body.cause), *self.body.labels.items()))
        return f"{ui_url}/?{urlencode({'q': self.body.series if self.is_regime else silences})}"

    def is_stale(self, now: float, stale_after_ms: int) -> bool:
        """An open incident is updated hourly, so one long unheard of has lost its worker or its state."""
        return now > self.record.written + (REGIME_SECONDS if self.is_regime else stale_after_ms / 1000)


def rfc3339(seconds: float) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(seconds * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
