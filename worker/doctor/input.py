"""What a sample of the input says of its format, its keys and the rules."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from statistics import median

from schemas.durations import format_duration
from schemas.plan import Plan
from schemas.samples import Source
from schemas.selectors import Selector
from schemas.series import series_name
from worker.doctor.findings import Finding, failure, ok, warning
from worker.doctor.sampling import Sampled
from worker.engine.derived.marks import is_copy, unmarked
from worker.engine.derived.tracing import foresee
from worker.engine.rules.rulebook import DEFAULT_RULE, MEMBER, Rulebook
from worker.engine.samples.clock import HOUR_MS, MINUTE_MS

REKEY = "Set DRIFTBAND_REKEY=true, or have the producer key its records by {}."
FAR_AHEAD_MS = HOUR_MS
"""More than clocks drift apart, so it points to a wrong zone or unit."""


def check_format(sampled: Sampled, plan: Plan) -> Iterator[Finding]:
    topic, formats = sampled.topic, sampled.formats()
    if not sampled.records:
        yield warning(f"`{topic}` has no records to sample.", "Start its producer, and check again.")
        return
    if sampled.samples:
        read_as = f", as {formats[0]}" if plan.format == "auto" and formats else ""
        yield ok(f"`{topic}`: the newest {sampled.records:,} records hold {sampled.samples:,} samples{read_as}")
    elif not sampled.rejected:
        yield failure(f"No record sampled from `{topic}` has a number.", "See what one holds with `driftband decode`.")
    remedy = "Mend the producer, or set DRIFTBAND_FORMAT. `driftband decode` tries a message."
    if not sampled.samples and formats:
        remedy = f"Set DRIFTBAND_FORMAT={formats[0]}, which reads them."
    for reason, count in sampled.rejected.most_common():
        text = f"{count:,} of {sampled.records:,} records would be dead-lettered ({reason}). {sampled.details[reason]}"
        yield (warning if sampled.samples else failure)(text, remedy)
    if sampled.delays_ms and (ahead_ms := -median(sampled.delays_ms)) > FAR_AHEAD_MS:
        text = f"Samples are dated {format_duration(int(ahead_ms) // MINUTE_MS * MINUTE_MS)} after their records."
        yield warning(text, "Check the producer's clock, and the zone and unit of its timestamps.")


def check_keys(sampled: Sampled, plan: Plan) -> Iterator[Finding]:
    """Compare where samples were found, which holds for any key and any partitioner."""
    series, groups, hosts = _partitions_by_subject(sampled, Rulebook(plan))
    if split := _split(series):
        text = f"{len(split):,} of {len(series):,} series arrive on more than one partition, such as {split[0]}."
        yield failure(text, f"{REKEY.format('series')} After adding partitions, run `driftband state repartition`.")
    elif sampled.unkeyed and sampled.partitions > 1:
        text = f"{sampled.unkeyed:,} of {sampled.records:,} records have no key, so a series may change partition."
        yield warning(text, REKEY.format("series"))
    elif split := _split(groups):
        text = (
            f"{len(split):,} groups of peers or vectors span partitions, so they are not judged together: {split[0]}."
        )
        yield failure(text, REKEY.format("the labels that the group shares"))
    elif split := _split(hosts):
        text = f"{len(split):,} hosts span partitions, such as {split[0]}, so a silent one opens an incident on each."
        yield warning(text, REKEY.format("host"))
    elif series:
        yield ok(f"`{sampled.topic}`: each of {len(series):,} series stays on one partition")


def check_rules(sources: Sequence[Source], plan: Plan) -> Iterator[Finding]:
    rulebook = Rulebook(plan)
    matches = {}
    for source in chain(sources, *foresee(plan, sources).values()):
        matched = rulebook.match(source)
        matches[series_name(source.metric, matched.identity(source.labels))] = matched
    if not matches:
        return
    counts = Counter((matched.name, matched.options.ignore) for matched in matches.values())
    for name in dict.fromkeys([*(rule.name for rule in (*plan.rules, *plan.preset_rules)), DEFAULT_RULE]):
        if count := counts[name, False] + counts[name, True]:
            ignored = f", {counts[name, True]:,} ignored" if counts[name, True] else ""
            yield ok(f"Rule `{name}`: {count:,} series{ignored}")
        elif any(rule.name == name for rule in plan.rules):
            remedy = "Check its selector and its order with `driftband rules explain`, or raise --sample."
            yield warning(f"Rule `{name}` matches no sampled series.", remedy)
    for matcher in (one for rule in plan.rules for text in rule.match for one in Selector.parse(text).matchers):
        if matcher.needs_python:
            text = f"RE2 does not take `{matcher.value}`, and a long label can stall Python's engine on it."
            yield warning(text, "Rewrite it without lookaround and backreferences.")
    if not (plan.rules or plan.preset_rules) and any("dcgm_" in name.partition("{")[0].lower() for name in matches):
        yield warning("DCGM's counters and error codes would be judged as gauges.", "Set DRIFTBAND_RULES=dcgm.")


def _partitions_by_subject(sampled: Sampled, rulebook: Rulebook) -> list[dict[str, set[int]]]:
    """Return the partitions of each series, of each group that is judged together, and of each host."""
    found: list[dict[str, set[int]]] = [defaultdict(set) for _ in range(3)]
    for given, partitions in sampled.seen_on.items():
        source, marks = unmarked(given)
        matched = rulebook.match(source)
        if matched.options.ignore or is_copy(marks):
            continue
        identity, host = matched.identity(source.labels), matched.host(source.labels)
        shared, vector = matched.peer_group(identity, host), matched.options.vector
        group = None if shared is None else series_name(source.metric, shared)
        if vector and matched.key.role == MEMBER:
            group = series_name(vector.name, identity)
        for subjects, name in zip(found, (series_name(source.metric, identity), group, host and host[1]), strict=True):
            if name:
                subjects[name] |= partitions
    return found


def _split(subjects: dict[str, set[int]]) -> list[str]:
    return sorted(name for name, partitions in subjects.items() if len(partitions) > 1)
