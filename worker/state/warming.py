"""Gives an app the state that it would have, had it watched the history that Prometheus holds.

The topic's last minutes say what each series is called and where it arrives. The history is replayed under those names,
then those minutes, and the worker goes on from the end of the topic.
"""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

from schemas.errors import DriftbandError
from schemas.plan import Plan
from schemas.samples import Source
from schemas.selectors import NAME, Selector, matcher_of
from schemas.series import series_name
from worker.backtest.progress import Meter
from worker.backtest.sources.parts import PartTally
from worker.backtest.sources.prometheus_api import Prometheus
from worker.backtest.sources.prometheus_part import History
from worker.backtest.sources.window import written
from worker.engine.derived.marks import is_copy, unmarked
from worker.engine.routing import Router
from worker.engine.rules.rulebook import Rulebook
from worker.kafka.client.partitioner import partition_of
from worker.kafka.rekey import loop as rekey
from worker.kafka.tools.lock import Lock
from worker.kafka.tools.stored import Store
from worker.state.muted_engines import Arrival, MutedEngines
from worker.state.pairing import Pairing, spellings
from worker.state.replacing import load_to_replace, reconcile_incidents
from worker.state.tails import LOOK_BACK_MS, read_tail
from worker.terminal import printable

SHOWN_AT_MOST = 10
"""Enough series to see what they have in common."""
MOST_SPREAD = 0.1
"""The share of series on several partitions above which a topic is not keyed, rather than a producer restarted."""


@dataclass(frozen=True)
class Past:
    server: Prometheus
    selectors: Sequence[Selector]
    """None at all stand for the metrics that the topic has."""
    start_ms: int


def warm(store: Store, plan: Plan, past: Past, may_replace: bool) -> list[str]:
    """Returns what was done. Nothing is written before all has been read, which may take longer than a lock lasts."""
    warm_ups = [_WarmUp(store, topic, plan, past) for topic in store.settings.watched_topics]
    if not any(one.pairing.paired for one in warm_ups):
        raise DriftbandError(warm_ups[0].why_unpaired())
    if store.settings.rekey:
        rekey.prepare_topics(store.settings, store.topics)
    with ExitStack() as stack:
        _keep_workers_off(store, stack)
        for one in () if may_replace else warm_ups:
            load_to_replace(store, one.topic, may_replace)
    notes = [note for one in warm_ups for note in one.replay()]
    _commit(store, warm_ups, may_replace)
    return [*map(printable, notes), "No event was published for the past. Start the workers: driftband run"]


class _WarmUp:
    """Of one topic that the detectors read."""

    def __init__(self, store: Store, topic: str, plan: Plan, past: Past) -> None:
        settings = store.settings
        self.topic, self._store, self._plan, self._past = topic, store, plan, past
        self._rulebook, self._router, self._tally = Rulebook(plan), Router(plan), PartTally()
        inputs = [one for one in settings.input_topics if settings.keyed_topic(one) == topic]
        self._inputs = f"`{'`, `'.join(inputs if settings.rekey else [topic])}`"
        self.tail = read_tail(store, inputs if settings.rekey else [topic], plan.format)
        self._check_tail()
        used = [one for one in self.tail.partitions if self._router.routes(one) or is_copy(unmarked(one)[1])]
        names = [name for metric in {source.metric for source in used} for name in spellings(metric)]
        history = History(past.server, past.selectors or [_any_of(names)], self._tally)
        pages = history.pages(self.tail.from_ms - LOOK_BACK_MS, self.tail.from_ms) if used else ()
        self._theirs = list(dict.fromkeys(source for page in pages for source in page.sources))
        self.pairing = Pairing(self._rulebook, used, self._theirs)

    def replay(self) -> list[str]:
        self.muted = MutedEngines(self._plan, self._store.topics.require(self.topic))
        count, first_ms = self._replay_history()
        self.muted.process(self.tail.samples, self.muted.routes(self._arrivals))
        pages = self.muted.withdraw_incidents()
        paired, end = self.pairing.paired, written(self.tail.from_ms)
        notes = [
            f"Warmed up {len(paired):,} series of {self._inputs} on {count:,} samples, {written(first_ms)} to {end}."
        ]
        if unpaired := sorted(series_name(*one[:2]) for one in self.pairing.sources.keys() - paired):
            notes.append(f"{len(unpaired):,} series have no single match in Prometheus, and learn from the topic:")
            notes += _listed(unpaired)
        if pages:
            notes.append(f"{len(pages):,} pages were open at the end, and are not announced. Look at them now:")
            notes += _listed(pages)
        return notes + self._tally.notes + self._tally.examples

    def why_unpaired(self) -> str:
        server, when = self._past.server, f"in the minutes before {written(self.tail.from_ms)}"
        if not self.pairing.sources:
            return f"The rules ignore every series of {self._inputs}. Check --rules."
        ours = min(self.pairing.sources, key=lambda one: one[:2])
        if not self._theirs:
            return printable(
                f"{server} has no sample {when} of series such as {series_name(*ours[:2])}, which {self._inputs} "
                "has. Check the address, the tenant and --series."
            )
        theirs = min(self._theirs, key=lambda one: (one.metric not in spellings(ours.metric), one))
        return printable(
            f"No series of {self._inputs} has a single match in {server}. One is {series_name(*ours[:2])}, and "
            f"Prometheus has {series_name(*theirs[:2])}. Put a label that differs in a rule's `drop_labels`, or narrow "
            "--series to one cluster."
        )

    def _check_tail(self) -> None:
        tail = self.tail
        if not self._store.settings.rekey and tail.spread > MOST_SPREAD * len(tail.partitions):
            raise DriftbandError(
                f"{self._inputs} is not keyed by series: {tail.spread:,} of {len(tail.partitions):,} arrive on several "
                "partitions. Set DRIFTBAND_REKEY=true, here and for the workers."
            )
        if self._past.start_ms >= tail.from_ms:
            raise DriftbandError(
                f"The range is empty: {self._inputs} has come to {written(tail.from_ms)}. Set --from earlier."
            )

    def _replay_history(self) -> tuple[int, int]:
        """Return the number of samples, and the time of the first."""
        past, end_ms, meter = self._past, self.tail.from_ms, Meter([1])
        count, first_ms = 0, end_ms
        if not self.pairing.paired:
            return count, first_ms
        history = History(past.server, past.selectors or [_any_of(self.pairing.metrics)], self._tally)
        history.look_at_end(past.start_ms, end_ms)
        routes = self.muted.routes(self._past_arrivals)
        with meter.shown():
            for page in history.pages(past.start_ms, end_ms):
                count += self.muted.process(page, routes)
                first_ms = min(first_ms, int(page.time_ms[0]))
                meter.set(0, self._tally.progress, count)
        return count, first_ms

    def _arrivals(self, source: Source) -> list[Arrival]:
        if not self._store.settings.rekey:
            return [(self.tail.partitions[source], source)] if source in self.tail.partitions else []
        return [(partition_of(key, len(self.muted.engines)), routed) for key, routed in self._router.routes(source)]

    def _past_arrivals(self, theirs: Source) -> list[Arrival]:
        arrivals = (arrival for source in self.pairing.on_topic(theirs) for arrival in self._arrivals(source))
        return [(partition, self._as_replica(source, theirs)) for partition, source in arrivals]

    def _as_replica(self, source: Source, theirs: Source) -> Source:
        """Where Prometheus has a series twice, the engine must be able to follow one copy."""
        matched = self._rulebook.match(source)
        replica = [pair for pair in theirs.labels if pair[0] in matched.options.replica_labels]
        labels = tuple(sorted([*matched.without_replica(source.labels), *replica]))
        return source._replace(labels=labels) if replica else source


def _commit(store: Store, warm_ups: list[_WarmUp], may_replace: bool) -> None:
    settings, changed = store.settings, []
    ends = {partition_id: end for one in warm_ups for partition_id, end in one.tail.ends.items()}
    with ExitStack() as stack:
        lock, rekey_lock = _keep_workers_off(store, stack)
        for one in warm_ups:
            before = load_to_replace(store, one.topic, may_replace)
            if len(before) != len(one.muted.engines):
                raise DriftbandError(f"`{one.topic}` has gained partitions, so nothing was changed. Run this again.")
            after = [
                replace(old, engine=engine, offset=old.held.stop if settings.rekey else ends[old.partition_id])
                for old, engine in zip(before, one.muted.engines, strict=True)
            ]
            reconcile_incidents(store, before, after)
            store.prepare(one.topic)
            changed += after
        # First, so that the state is never there while the rekey step would still hand it the past a second time.
        if rekey_lock:
            rekey_lock.commit(ends, [], {})
        store.commit(lock, changed)


def _keep_workers_off(store: Store, stack: ExitStack) -> tuple[Lock, Lock | None]:
    """Return the locks of the detectors' group, and of the rekey step's."""
    lock, settings = stack.enter_context(store.stopped()), store.settings
    if not settings.rekey:
        return lock, None
    of_rekey = stack.enter_context(Store(settings.model_copy(update={"app_id": settings.rekey_group, "rekey": False})))
    return lock, stack.enter_context(of_rekey.stopped())


def _any_of(metrics: Sequence[str]) -> Selector:
    escaped = (re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", metric) for metric in sorted(set(metrics)))
    return Selector((matcher_of(NAME, "=~", "|".join(escaped)),))


def _listed(lines: list[str]) -> list[str]:
    more = [f"and {len(lines) - SHOWN_AT_MOST:,} more"] * (len(lines) > SHOWN_AT_MOST)
    return [f"  {line}" for line in lines[:SHOWN_AT_MOST] + more]
