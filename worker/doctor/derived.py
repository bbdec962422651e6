"""Whether the sampled input lets the expressions be evaluated."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from schemas.plan import Plan
from schemas.rules.reader import PRESETS, read_rules
from schemas.samples import Labels, Source
from schemas.series import series_name
from worker.doctor.findings import Finding, failure, ok, warning
from worker.doctor.sampling import Sampled
from worker.engine.derived.marks import is_copy, passed_on, unmarked
from worker.engine.derived.tracing import foresee
from worker.engine.routing import Router


def check_meeting(found: Sequence[Sampled], plan: Plan, watched: Callable[[str], str] | None) -> Iterator[Finding]:
    """`watched` gives the topic that an input is rekeyed to, if it is."""
    router, of_presets = Router(plan), _records_of_presets()
    places: dict[str, dict[Labels, set[tuple[str, int]]]] = defaultdict(lambda: defaultdict(set))
    for sampled in found:
        for given, partitions in sampled.seen_on.items():
            source, marks = unmarked(given)
            here = {(watched(sampled.topic), 0)} if watched else {(sampled.topic, number) for number in partitions}
            for expression, labels in router.groups(source):
                if (own := passed_on(marks, expression)) is not None and not is_copy(own):
                    places[expression.record][labels] |= here
    for record, groups in places.items():
        split = sorted(labels for labels, own in groups.items() if len(own) > 1)
        # A preset does much else, so it is still worth running.
        fault = warning if record in of_presets else failure
        if not split:
            yield ok(f"`{record}`: the inputs of each of {len(groups):,} groups meet on one partition")
        elif len(topics := sorted({topic for topic, _ in groups[split[0]]})) > 1:
            text = f"The inputs of {series_name(record, split[0])} are on the topics {' and '.join(topics)}."
            yield fault(text, "Produce them to one topic, or set DRIFTBAND_REKEY=true with one DRIFTBAND_REKEY_TOPIC.")
        else:
            names = ", ".join(f"`{name}`" for name, _ in split[0])
            key = f"key its records by {names}" if names else "write them all to one partition"
            yield fault(
                f"The inputs of `{record}` do not meet on one partition in {len(split):,} of {len(groups):,} groups, "
                f"such as {series_name(record, split[0])}, so each partition would compute it from a part.",
                f"Set DRIFTBAND_REKEY=true, give a separate rekey step these rules, or have the producer {key}.",
            )


def check_results(sources: Sequence[Source], plan: Plan) -> Iterator[Finding]:
    # A preset covers more than any one exporter sends.
    of_presets = _records_of_presets()
    for expression, derived in foresee(plan, sources).items():
        if sources and not derived and expression.record not in of_presets:
            remedy = "Check its selectors, and that both sides of each operator have the same labels."
            yield warning(f"`{expression.record}` gives no series from those sampled.", remedy)


def _records_of_presets() -> set[str]:
    return {entry.record for path in PRESETS.values() for entry in read_rules(path).content.derive}
