"""Where the inputs of expressions arrive. They may be ignored by the rules, or be copies, so they are no series."""

from collections import defaultdict

from schemas.plan import Plan
from schemas.samples import Labels, Source
from schemas.series import series_name
from worker.engine.derived.marks import unmarked
from worker.engine.derived.tracing import Arrival
from worker.engine.routing import Router
from worker.engine.rules.rulebook import Rulebook
from worker.kafka.client.partitioner import partition_of
from worker.state.placement import Placement
from worker.state.sightings import Sightings


class ExpressionInputs:
    def __init__(self, plan: Plan, placement: Placement, partitions: int) -> None:
        self._rulebook, self._router = Rulebook(plan), Router(plan)
        self._placement, self._partitions = placement, partitions
        self._seen: dict[Source, dict[Labels, Sightings]] = defaultdict(dict)

    def sightings_of(self, source: Source) -> Sightings | None:
        source, marks = unmarked(source)
        if not any(self._router.groups(source)):
            return None
        plain = Source(source.metric, self._rulebook.match(source).without_replica(source.labels))
        return self._seen[plain].setdefault(marks, Sightings(source))

    def arrivals(self, source: Source) -> list[Arrival]:
        if self._placement is Placement.RECORDS:
            return [(marks, one.partition) for marks, one in self._seen.get(source, {}).items()]
        if self._placement is Placement.SERIES:
            return [((), partition_of(series_name(source.metric, source.labels).encode(), self._partitions))]
        routes = self._router.routes(source)
        return [(unmarked(route.source)[1], partition_of(route.key, self._partitions)) for route in routes]

    def last_left_on(self, number: int) -> int:
        """The last offset of the partition that holds an input which now goes to another, or -1."""
        left = (
            one.last_offsets.get(number, -1)
            for source, own in self._seen.items()
            for marks, one in own.items()
            if dict(self.arrivals(source)).get(marks, number) != number
        )
        return max(left, default=-1)
