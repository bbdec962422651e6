"""The engine of one partition.

Its events and state depend on the plan and on the order of the samples, and on nothing else: not on how the samples
are cut into batches, nor on where a snapshot was taken.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from schemas.events import UPDATED, Event
from schemas.plan import Plan
from schemas.samples import Samples
from worker.engine import counters, mending, shedding
from worker.engine.derived.deriver import Deriver
from worker.engine.folding.folder import Folder
from worker.engine.folding.handover import Handover
from worker.engine.identifying import SourceSlots
from worker.engine.incidents import rollups, silence
from worker.engine.incidents.documents import encode, follow_up
from worker.engine.incidents.events import open_incidents, reminder
from worker.engine.incidents.transitions import Reason
from worker.engine.pipeline import ROWS_AT_ONCE, Observer, run_lined_up, run_pipeline
from worker.engine.reconciling import Published, Snapshot, has_ended, reconcile
from worker.engine.records import HELD_SAMPLES, NONE, ROW, Phase, Skip
from worker.engine.replanning import Change, replan
from worker.engine.samples import clock
from worker.engine.samples.admission import TALLY, Stop, admit, release
from worker.engine.snapshot_codec import write_snapshot
from worker.engine.table import Series, Table

_NO_SAMPLES = Samples.of([])
_REASONS = [reason.name.lower() for reason in Skip]


class Engine:
    def __init__(
        self,
        plan: Plan,
        observer: Observer | None = None,
        table: Table | None = None,
        rows: int | None = None,
        folder: Folder | None = None,
    ) -> None:
        """`rows` is how many samples are admitted before they are judged. Very large batches go faster with more."""
        self.table = table or Table(plan)
        self.folder = folder or Folder()
        self.deriver = Deriver(plan) if plan.derive else None
        self.room = shedding.Room()
        self.observer = observer
        # Each rule among the rows has a fixed cost, and a preset has dozens.
        rows = rows or ROWS_AT_ONCE * (8 if plan.preset_rules else 1)
        self._rows, self._tally = np.zeros(rows, ROW), np.zeros(1, TALLY)
        self._slots = SourceSlots(self.table, self.room)
        self._batch = _NO_SAMPLES
        self._events: list[Event] = []

    @property
    def plan(self) -> Plan:
        return self.table.plan

    def __len__(self) -> int:
        return len(self.table.by_name)

    def names(self) -> Collection[str]:
        return self.table.by_name.keys()

    def open_incidents(self) -> int:
        return int((self.table.series["phase"] == Phase.OPEN).sum()) + len(self.folder.parents())

    def incident_ids(self) -> list[str]:
        """Of the open incidents."""
        return [*open_incidents(self.table), *self.folder.parents()]

    def reminders(self) -> dict[str, Event]:
        """An update of each open incident, by its id."""
        followed = self.folder.published()
        own = {key: reminder(self.table, one) for key, one in open_incidents(self.table).items() if key not in followed}
        return own | {key: encode(follow_up(last, UPDATED, "ongoing", 0)) for key, last in sorted(followed.items())}

    def take_skipped(self) -> Counter[str]:
        """The samples not judged since the last call, by reason."""
        skips = self._tally["skips"][0]
        skipped = Counter({reason: count for reason, count in zip(_REASONS, skips.tolist(), strict=True) if count})
        skips[:] = 0
        return skipped + self.deriver.take_skipped() if self.deriver else skipped

    @property
    def weight(self) -> int:
        """The memory that its series and its expressions' inputs are reckoned to take."""
        return self.table.weight + shedding.windows_weight(self.deriver)

    @property
    def has_budget(self) -> bool:
        return shedding.has_budget(self.table)

    def known_weight(self) -> int:
        return shedding.known_weight(self.table) + shedding.windows_weight(self.deriver)

    def fit(self, spare: int | None) -> list[Event]:
        """Keep within so many bytes of the known weight from now on. None lifts the budget. Take a snapshot next."""
        shedding.set_budget(self.table, self.deriver, spare)
        if spare is not None:
            self._shed(shedding.over_budget(self.table), NONE)
        self._slots.forget_refusals()
        return self._end()

    def process(self, samples: Samples, spare: int = shedding.UNLIMITED) -> list[Event]:
        """If it would grow by over `spare` bytes, it takes that as its budget and sets `room.is_cut`."""
        with self.room.sharing(self.table, self.deriver, spare):
            samples = self.deriver.process(samples) if self.deriver else samples
        return self._judge(samples)

    def _judge(self, samples: Samples) -> list[Event]:
        self._batch = samples
        self._slots.use(samples.sources)
        columns = (_plain(samples.source), _plain(samples.time_ms), _plain(samples.value))
        position, idle_ms = 0, self.plan.idle_limit
        while True:
            arrays, time, routes = self.table.arrays(), self.table.clock, self._slots.routes
            position, stop = admit(arrays, time, idle_ms, routes, columns, position, self._rows, self._tally)
            if stop == Stop.NEW_SOURCE:
                self._identify(position)
            elif stop == Stop.NEW_LABELS:
                self._slots.relabel(samples.source[position], self._flush_for)
            elif stop == Stop.RETURNED:
                self._hear(self._series_at(position), position)
            elif stop == Stop.DUE:
                self._do_what_is_due(position - 1)
            elif stop == Stop.MENDS:
                self._mend(position - 1)
            elif stop == Stop.TREND:
                self._follow_trend(position)
            elif stop == Stop.CROWDED:
                self._make_room(position)
            elif stop == Stop.FULL:
                self._flush()
            else:
                return self._end()

    def finish(self) -> list[Event]:
        """Judge what still waits for later samples, because the input has ended for good."""
        table = self.table
        if self.deriver:
            self._events = self._judge(self.deriver.finish())
        self._release([series for series in table if table.series["held"][series.slot]], NONE)
        for rows in table.groups.end_rounds(table.series.hot, table.links):
            events = run_lined_up(table, rows, self._tally, self._batch.record, self.observer)
            self._events += self.folder.fold_each(table, events)
        suspects = table.series.hot[table.series["has_suspect"]]
        ahead = int((suspects["suspect_ms"] > suspects["newest_ms"]).sum())
        self._tally["skips"][0, [Skip.AHEAD, Skip.LATE]] += ahead, len(suspects) - ahead
        table.series["has_suspect"] = False
        return self._end()

    def forget(self, names: Iterable[str]) -> list[Event]:
        """Drop the state of these series, closing their incidents. A vector goes with its dimensions."""
        chosen = set(names)
        dropped = [series for series in self.table if series.name in chosen or series.vector_name in chosen]
        self._remove([series for series in dropped if not series.bank.dimensions], Reason.RESET, NONE)
        return self._end()

    def change_plan(self, plan: Plan, offset: int = 0) -> Change:
        """Go on under other rules, with the state that still applies. The next snapshot rewrites every series."""
        self.table, change = replan(self.table, plan)
        self.table.clock["plan_offset"] = offset
        self._slots = SourceSlots(self.table, self.room)
        self.deriver = Deriver(plan, self.deriver.saved() if self.deriver else ()) if plan.derive else None
        events = self.folder.fold(self.table, change.events)
        handover = Handover(self.folder.published(), Reason.RULE_CHANGE.name.lower())
        events += self.folder.restart(self.table, handover)
        return change._replace(events=events + handover.close_the_rest(int(self.table.clock["now_ms"][0])))

    def reconcile(self, published: Published, snapshot: Snapshot, reason: str) -> list[Event]:
        """Go by what was published. Take a snapshot next, as no replay would do this again."""
        return reconcile(self.table, self.folder, published, snapshot, reason)

    def withdraw_ended(self, published: Published) -> None:
        """Drop, without a word, the incidents that subscribers saw end."""
        for incident, series in open_incidents(self.table).items():
            if has_ended(incident, published):
                silence.withdraw(self.table, series)
        standing = {key: last for key, last in self.folder.published().items() if not has_ended(key, published)}
        self.folder.restart(self.table, Handover(standing, Reason.RESET.name.lower()))

    def snapshot(self, offset: int, everything: bool = False) -> list[tuple[bytes, bytes | None]]:
        """Return the changed series, tombstones and the manifest, and count them as written."""
        return list(self.snapshot_records(offset, everything))

    def snapshot_records(
        self, offset: int, everything: bool = False, caches: Mapping[bytes, bytes] | None = None
    ) -> Iterator[tuple[bytes, bytes | None]]:
        """The same, one at a time. Read them all before anything else is asked of the engine.

        `caches` are records under `CACHE_MARK`. They last until a snapshot is taken without them.
        """
        sections = (
            self.folder.records() | self.table.units.records() | (self.deriver.sections() if self.deriver else {})
        )
        return write_snapshot(self.table, sections, caches or {}, offset, everything)

    def _end(self) -> list[Event]:
        self._flush()
        events, self._events, self._batch = self._events, [], _NO_SAMPLES
        return events

    def _flush(self) -> None:
        """Catch up with admission. Whatever changes a series from outside the kernels does this first."""
        if count := self._tally["rows"][0]:
            self._tally["rows"] = 0
            events = run_pipeline(self.table, self._rows[:count], self._tally, self._batch.record, self.observer)
            self._events += self.folder.fold_each(self.table, events)

    def _flush_for(self, series: Series) -> None:
        """Only if a row of the series may be waiting, as a flush has a fixed cost."""
        waiting = self._rows["slot"][: self._tally["rows"][0]]
        if series.slot in waiting or self.table.links["group"][series.slot] != NONE:
            self._flush()

    def _series_at(self, position: int) -> Series:
        return self._slots.series(self._batch.source[position])

    def _identify(self, position: int) -> None:
        new = self._slots.identify(self._batch.source[position], self._flush)
        if new and silence.keeper_of(self.table, new):
            self._hear(new, position)

    def _follow_trend(self, position: int) -> None:
        self._flush()
        time_ms, value = int(self._batch.time_ms[position]), float(self._batch.value[position])
        counters.follow_trend(self.table, self._series_at(position), time_ms, value)

    def _hear(self, series: Series, position: int) -> None:
        self._flush()
        time_ms, record = int(self._batch.time_ms[position]), int(self._batch.record[position])
        self._events += self.folder.fold(self.table, silence.heard(self.table, series, time_ms, record))

    def _mend(self, position: int) -> None:
        self._flush()
        time_ms, record = int(self._batch.time_ms[position]), int(self._batch.record[position])
        mended = mending.mend(self.table, self._series_at(position), time_ms, record)
        self._events += self.folder.fold(self.table, mended)

    def _do_what_is_due(self, position: int) -> None:
        table, record = self.table, int(self._batch.record[position])
        due = table.links["due"].copy()

        def those(reason: int) -> list[Series]:
            slots = np.flatnonzero(due & reason).tolist()
            return sorted((table.by_slot[slot] for slot in slots), key=lambda series: series.name)

        self._release(those(clock.RELEASE), position)
        events = [event for series in those(clock.REMINDER) for event in silence.remind(table, series, record)]
        if table.clock["is_hourly"][0]:
            events += mending.remind_of_unjudged(table, record)
        expired = [one for one in those(clock.EXPIRED) if not silence.outlasts_idle_limit(table, one)]
        if not table.clock["postponed_rounds"][0]:
            leaving = set(expired)
            events += silence.overdue(table, [one for one in those(clock.OVERDUE) if one not in leaving], record)
        self._events += self.folder.fold(table, events + rollups.close_abandoned(table, Reason.NO_DATA, record))
        self._events += self.folder.end_outages(table, record)
        self._remove(expired, Reason.EXPIRED, record)

    def _make_room(self, position: int) -> None:
        self._flush()
        gone = shedding.abandoned(self.table, int(self._batch.time_ms[position]))
        self._shed(gone, int(self._batch.record[position]))
        self.table.clock["refusals_left"] = max(shedding.refusals_between_searches(self.table) - len(gone), 0)
        self.room.refused.append(self._batch.sources[self._batch.source[position]])

    def _shed(self, gone: list[Series], record: int) -> None:
        self.room.note_shed(self.table, gone)
        self._remove(gone, Reason.EXPIRED, record)

    def _release(self, waiting: list[Series], position: int) -> None:
        for series in waiting:
            if self._tally["rows"][0] + HELD_SAMPLES > len(self._rows):
                self._flush()
            self.table.changing(series)
            release(self.table.series.hot, self.table.held, series.slot, position, self._rows, self._tally)
        self._flush()

    def _remove(self, gone: list[Series], reason: Reason, record: int) -> None:
        table, now_ms = self.table, int(self.table.clock["now_ms"][0])
        events = []
        for series in gone:
            for one in (series, *([table.by_name[series.vector_name]] if series.vector_name else [])):
                events += silence.end_silence(table, one, reason, now_ms, record)
            events += rollups.close_with(table, series, reason, record)
            table.remove(series)
        self._events += self.folder.fold(table, events)
        if gone:
            self._slots.forget(gone)
        for bank in {series.bank for series in gone} if len(gone) >= shedding.WORTH_GIVING_BACK else ():
            bank.give_back()


def _plain(column: np.ndarray) -> np.ndarray:
    """A strided or read-only column would have the kernel compiled again."""
    return column if column.flags.c_contiguous and column.flags.writeable else column.copy()
