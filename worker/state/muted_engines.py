"""The engines of a topic's partitions, while they learn from samples of which nothing is to be published."""

from collections.abc import Callable

import numpy as np

from schemas.limits import TIME_END_MS
from schemas.plan import Plan
from schemas.samples import Samples, Source
from worker.engine.engine import Engine
from worker.engine.incidents.documents import IncidentId, decode
from worker.engine.pipeline import ROWS_AT_ONCE
from worker.engine.reconciling import Published
from worker.files.sources import Fanout, SharedSources

Arrival = tuple[int, Source]
"""A partition, and the source as the worker will meet it there."""
Routes = Fanout[tuple[int, int]]
"""From a source to the partition of each of its arrivals, and its index there."""

_ROWS = 2**17
"""A page holds many samples of each series, which are judged faster together."""


class MutedEngines:
    def __init__(self, plan: Plan, partitions: int) -> None:
        self.engines = [Engine(plan, rows=_ROWS // partitions + ROWS_AT_ONCE) for _ in range(partitions)]
        self._sources = [SharedSources() for _ in range(partitions)]

    def routes(self, arrivals: Callable[[Source], list[Arrival]]) -> Routes:
        """`arrivals` will be asked once for each entry of a source list."""
        return Fanout(lambda source: [(number, self._sources[number].index(one)) for number, one in arrivals(source)])

    def process(self, samples: Samples, routes: Routes) -> int:
        """Return how many of the samples arrive anywhere."""
        rows, picks = routes.spread(samples)
        partition, source = np.array(routes.items, np.int32).reshape(-1, 2)[picks].T
        for number, engine in enumerate(self.engines):
            if len(own := np.flatnonzero(partition == number)):
                columns = samples.time_ms[rows[own]], samples.value[rows[own]], samples.record[rows[own]]
                engine.process(Samples(self._sources[number].sources, source[own], *columns))
        return int(np.count_nonzero(np.diff(rows, prepend=-1)))

    def withdraw_incidents(self) -> list[str]:
        """No subscriber has heard of them, so they must never close. Returns a line for each that would page."""
        pages = []
        for engine in self.engines:
            standing = [decode(event) for event in engine.reminders().values()]
            pages += [one for one in standing if one["severity"] != "info" and "parent" not in one]
            ended = {IncidentId.parse(incident).subject: TIME_END_MS for incident in engine.incident_ids()}
            engine.withdraw_ended(Published({}, ended))
        return sorted(f"{page['series']}: {page['summary']}" for page in pages)
