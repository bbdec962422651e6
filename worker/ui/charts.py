"""An incident's charts. Values and a band are computed anew from the input; the events have the worker's own band."""

import gc
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from detectors.kernels.compiling import Records
from schemas import events
from schemas.errors import DriftbandError
from schemas.plan import Plan
from worker import memory
from worker.backtest.replay.outlines import POINT
from worker.backtest.report.chart_data import drawn_points
from worker.engine.incidents.documents import IncidentId
from worker.engine.routing import Router
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.inspection import Inspector
from worker.kafka.client.topics import Topics
from worker.kafka.readers.partitions import PartitionReader
from worker.settings.service import ServiceSettings
from worker.ui.incidents import Incident, KeptEvent, Origin
from worker.ui.plans import StoredPlans
from worker.ui.replay import Replay, load_kernels, without_vectors
from worker.ui.stretches import TRAIL_SAMPLES, StretchReader, Surroundings
from worker.ui.subjects import Needs, Subject

MOST_POINTS = 1500
"""About one for each pixel of a wide chart."""
SHOWN_LEAD = 240
"""Points before the onset, or as many as the incident has if those are more."""
_NEAR = 0.25
"""A recomputed edge within this share of the worker's band's width tells the same story."""


class Charts:
    """Safe for several threads."""

    def __init__(self, settings: ServiceSettings, topics: Topics) -> None:
        self._settings, self._topics = settings, topics
        self._inspector = Inspector(topics)
        self._plans = StoredPlans(settings, self._inspector)

    def of(self, incident: Incident, subjects: Sequence[Subject], seconds: float) -> dict[str, Any]:
        """Read for about so long. Where the input cannot be had, a note says why, and the events alone are drawn."""
        try:
            return self._from_input(incident, subjects, seconds)
        except (DriftbandError, RejoinError) as error:
            drawn = (_chart(incident, subject, subject.series, np.zeros(0, POINT), [], 0) for subject in subjects)
            return {"charts": list(filter(None, drawn)), "notes": [f"The samples cannot be shown. {error}"]}
        finally:
            # A replay's engine is a few objects in cycles with large arrays, and each thread's heap would keep its own.
            gc.collect(1)
            memory.trim()

    def prepare(self, origin: Origin) -> bool:
        """Get ready for the rules of that input. False if they cannot be read now."""
        with (
            suppress(DriftbandError, RejoinError),
            PartitionReader(self._topics.clients, self._settings.app_id) as reader,
        ):
            load_kernels(self._plans.of(origin.partition_id, reader))
            return True
        return False

    def _from_input(self, incident: Incident, subjects: Sequence[Subject], seconds: float) -> dict[str, Any]:
        if not (origin := incident.steps[0].origin):
            raise DriftbandError("The incident's events do not say which input they came from.")
        if not subjects:
            raise DriftbandError("Its children's events are older than DRIFTBAND_UI_HISTORY.")
        held = self._held(incident, origin)
        with PartitionReader(self._topics.clients, self._settings.app_id) as reader:
            plan = self._plans.of(origin.partition_id, reader)
            router = Router(plan)
            needs = [Needs(plan, router, subject) for subject in subjects]
            onset_ms = incident.last.started_ms - max(one.reach_ms for one in needs)
            stretches = StretchReader(reader, origin.partition_id, plan.format, needs)
            read = stretches.around(held, self._opening(incident, origin), _closing(incident), onset_ms, seconds)
        replay = Replay(plan, read.stretches)
        charts = list(filter(None, _charts(incident, subjects, needs, plan, read, replay)))
        notes = list(_notes(incident, origin, held, read, any(chart["samples"] for chart in charts)))
        if any(replay.lacks_history(one, incident.last.started_ms) for one in needs):
            notes.append("The expression looks further back than was read, so its values may differ from the worker's.")
        return {"charts": charts, "notes": notes, "unread": replay.gap, "isCut": read.is_cut}

    def _held(self, incident: Incident, origin: Origin) -> range:
        topic, partition = origin.partition_id
        if partition >= self._topics.partitions(topic):
            raise DriftbandError(f"The input {origin.partition_id} no longer exists.")
        held = self._inspector.held(topic, partition + 1)[origin.partition_id]
        if origin.offset >= held.stop:
            raise DriftbandError(f"The input `{topic}` was made anew since.")
        if not held or held.start > (_closing(incident) or math.inf):
            raise DriftbandError(f"They have aged out of `{topic}`. Raise its retention to see incidents this old.")
        return held

    def _opening(self, incident: Incident, first: Origin) -> int:
        """An opening that is older than the UI's history is looked up by its time."""
        if incident.steps[0].type != events.OPENED:
            with suppress(ValueError):
                found = self._inspector.first_since(first.partition_id, IncidentId.parse(incident.id).opened_ms)
                return first.offset if found is None else min(found, first.offset)
        return first.offset


def _closing(incident: Incident) -> int | None:
    origin = incident.steps[-1].origin
    return None if incident.is_open or origin is None else origin.offset


def _notes(incident: Incident, origin: Origin, held: range, read: Surroundings, has_samples: bool) -> Iterator[str]:
    partition_id, first = origin.partition_id, read.stretches[0].offsets.start
    lacks_lead = read.stretches[0].samples_before(incident.last.started_ms) < SHOWN_LEAD // 2
    if not has_samples:
        yield f"No sample of it was found in what was read of {partition_id}. The rules may have changed since."
    if lacks_lead and first > held.start:
        yield f"The lead-up is cut short: {partition_id} holds too many other records to read further back in time."
    elif lacks_lead and held.start:
        yield f"Earlier samples have aged out of `{partition_id.topic}`."


def _charts(
    incident: Incident,
    subjects: Sequence[Subject],
    needs: Sequence[Needs],
    plan: Plan,
    read: Surroundings,
    replay: Replay,
) -> Iterator[dict[str, Any] | None]:
    has_dimensions = any(not one.series for one in incident.contributors)
    apart = Replay(without_vectors(plan), read.stretches) if has_dimensions else replay
    for subject, own in zip(subjects, needs, strict=True):
        is_dimension = has_dimensions and subject.role.startswith("contributor")
        source = apart if is_dimension else replay
        for name in source.names_for(subject)[: 1 if subjects[1:] else None]:
            points = _in_view(incident, source.points(name, own))
            if is_dimension:  # The worker judges it only as a part of the vector.
                points["below"] = points["above"] = np.nan
            yield _chart(incident, subject, name, points, source.peers(name, own), read.end_ms)


def _in_view(incident: Incident, points: Records) -> Records:
    end_ms = math.inf if incident.is_open else incident.last.timestamp_ms
    onset, end = np.searchsorted(points["time_ms"], [incident.last.started_ms, end_ms]).tolist()
    return points[max(onset - max(SHOWN_LEAD, end - onset), 0) : end + TRAIL_SAMPLES]


def _chart(
    incident: Incident, subject: Subject, name: str, points: Records, peers: list[Records], end_ms: int
) -> dict[str, Any] | None:
    told = subject.incident or incident
    own = told.steps if subject.incident and name == subject.series else []
    steps, samples = [step for step in own if step.value is not None], len(points)
    if not samples:
        points = np.array([(step.time_ms, step.value, np.nan, np.nan, np.nan) for step in steps], POINT)
        points = points[np.unique(points["time_ms"], return_index=True)[1]]
    if not len(points):
        return None
    points["awaited"] = np.nan  # What the replay's own incident waits for is not what the worker's does.
    first, last = told.steps[0], told.steps[-1]
    opened_ms = first.time_ms if first.type == events.OPENED else told.last.started_ms
    until_ms = max(last.time_ms, int(points["time_ms"][-1]), end_ms) if told.is_open else last.time_ms
    return drawn_points(points, MOST_POINTS, peers) | {
        "name": name,
        "role": subject.role,
        "incident": subject.incident and subject.incident.id,
        "isRate": told.last.kind == "counter" and bool(own),
        "samples": samples,
        "incidents": [(opened_ms, until_ms, told.rank)],
        "decisions": [(step.time_ms, step.value, step.expected, step.lower, step.upper) for step in steps],
        "differs": bool(steps) and _differs(points, steps[0]),
    }


def _differs(points: Records, step: KeptEvent) -> bool:
    """Whether the recomputed band at the opening is unlike the worker's."""
    found = points[points["time_ms"] == step.time_ms]
    if step.type != events.OPENED or step.lower is None or step.upper is None or not len(found):
        return False
    edges = found["value"][0] + np.array([found["below"][0], found["above"][0]])
    return bool((np.abs(edges - [step.lower, step.upper]) > _NEAR * (step.upper - step.lower)).any())
