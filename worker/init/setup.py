"""What the sampled topics call for: presets, and rekeying."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from schemas.plan import Plan
from schemas.rules.reader import PRESETS
from schemas.samples import Source
from worker.doctor.derived import check_meeting
from worker.doctor.findings import Finding, Grade
from worker.doctor.input import check_format, check_keys
from worker.doctor.multiplying import check_multiplying
from worker.doctor.needs import Lacking, lacking_inputs
from worker.doctor.sampling import Sampled, sources_of
from worker.engine.derived.tracing import foresee
from worker.engine.routing import Router
from worker.engine.rules.rulebook import Rulebook
from worker.settings.detection import DetectionSettings

EXPORTERS = {"dcgm": "dcgm-exporter", "node": "node_exporter"}
_SHOWN_FAMILIES = 4


class Described(NamedTuple):
    """A topic, in words."""

    name: str
    format: str
    keying: str
    exporters: str

    def __str__(self) -> str:
        return f"{self.name}: {self.format}; {self.keying}; {self.exporters}"


class Setup(NamedTuple):
    topics: list[Described]
    presets: list[str]
    why_rekey: str | None
    why_merge: str | None
    """Why the inputs must be rekeyed into one topic."""
    warnings: list[Finding]
    lacking: Lacking
    watched: list[str]
    """The presets' rules that have the inputs that they name."""


def choose_setup(found: Sequence[Sampled], detection: DetectionSettings) -> Setup:
    sources = sources_of(found)
    plans = {name: _plan(detection, [name]) for name in PRESETS}
    plans = {name: plan for name, plan in plans.items() if _watches_any(plan, sources)}
    plan = _plan(detection, list(plans))
    splits = [_first_fault(check_keys(sampled, plan)) for sampled in found]
    # An expression that gives no series here needs nothing brought together.
    records = {expression.record for expression, derived in foresee(plan, sources).items() if derived}
    in_use = plan.model_copy(update={"derive": tuple(one for one in plan.derive if one.record in records)})
    why_rekey = next(filter(None, splits), None) or _first_fault(check_meeting(found, in_use, None))
    why_merge = _first_fault(check_meeting(found, in_use, lambda topic: topic))
    topics = [
        Described(one.topic, next(iter(one.formats()), "mixed"), _keying(one, split), _exporters(one, plans))
        for one, split in zip(found, splits, strict=True)
    ]
    findings = chain(*(check_format(sampled, plan) for sampled in found), check_multiplying(found, plan))
    warnings = [finding for finding in findings if finding.grade is not Grade.OK]
    lacking = lacking_inputs(plan.preset_rules, sources, plan)
    watched = [rule.name for rule in plan.preset_rules if rule.needs and rule.name not in lacking]
    return Setup(topics, list(plans), why_rekey, why_merge, warnings, lacking, watched)


def _plan(detection: DetectionSettings, presets: list[str]) -> Plan:
    return detection.model_copy(update={"rules": ",".join(presets) or None}).plan()


def _watches_any(plan: Plan, sources: Sequence[Source]) -> bool:
    """A preset also ignores what any exporter says of itself, which is no reason to use it."""
    matches = map(Rulebook(plan).match, chain(sources, *foresee(plan, sources).values()))
    return any(matched.key.preset_rule and not matched.options.ignore for matched in matches)


def _first_fault(findings: Iterable[Finding]) -> str | None:
    return next((finding.text for finding in findings if finding.grade is not Grade.OK), None)


def _keying(sampled: Sampled, split: str | None) -> str:
    if sampled.partitions == 1:
        return "one partition"
    keys = "no keys" if sampled.unkeyed else "keyed, but not by host" if split else "keyed"
    return f"{sampled.partitions} partitions, {keys}"


def _exporters(sampled: Sampled, plans: dict[str, Plan]) -> str:
    """A series that no preset knows is counted under the first word of its metric."""
    readers = [(EXPORTERS.get(name, name), Rulebook(plan), Router(plan)) for name, plan in plans.items()]

    def family(source: Source) -> str:
        for exporter, rulebook, router in readers:
            if rulebook.match(source).key.preset_rule or any(router.groups(source)):
                return exporter
        return re.sub(r"(?<=.)([_.:]).*", r"\1*", source.metric, count=1, flags=re.DOTALL)

    counts = Counter(map(family, sources_of([sampled])))
    ranked = sorted(counts, key=lambda name: (name not in EXPORTERS.values(), -counts[name], name))
    more = [f"and {len(ranked) - _SHOWN_FAMILIES:,} more"] * (len(ranked) > _SHOWN_FAMILIES)
    return ", ".join(ranked[:_SHOWN_FAMILIES] + more)
