"""Which rules cannot see their fault on this input, and what would let them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from schemas.plan import Plan
from schemas.promql.parsing import parse
from schemas.promql.tree import selects
from schemas.rules.model import Rule
from schemas.rules.reader import PRESETS
from schemas.samples import Source
from worker.doctor.findings import Finding, Grade, ok, warning
from worker.engine.derived.tracing import foresee

Lacking = dict[str, list[str]]
"""For each rule that lacks any, the names of its missing inputs."""


def check_needs(sources: Sequence[Source], plan: Plan) -> Iterator[Finding]:
    """A preset covers more than most exporters send, so only a rule of the user's own is warned of."""
    count = sum(bool(rule.needs) for rule in (*plan.rules, *plan.preset_rules))
    if not (count and sources):
        return
    own, of_presets = (lacking_inputs(rules, sources, plan) for rules in (plan.rules, plan.preset_rules))
    yield ok(f"{count - len(own) - len(of_presets)} of {count} rules have the inputs that they need")
    for rule, names in own.items():
        yield warning(
            f"Rule `{rule}` cannot see its fault in the series sampled.",
            f"Have the exporter add {' and '.join(names)}, or raise --sample if it does.",
        )
    if of_presets:
        names = list(dict.fromkeys(chain(*of_presets.values())))
        yield Finding(Grade.OK, f"{idle_rules(of_presets)} They lack {', '.join(names)}.", how_to_export(of_presets))


def lacking_inputs(rules: Sequence[Rule], sources: Sequence[Source], plan: Plan) -> Lacking:
    texts = {text for rule in rules for text in rule.needs.values()}
    if not texts:
        return {}
    known: dict[str, list[dict[str, str]]] = {}
    for source in chain(sources, *foresee(plan, sources).values()):
        known.setdefault(source.metric, []).append(dict(source.labels))
    unmet = {text for text in texts if not _is_met(text, known)}
    lacking = {rule.name: [name for name, text in rule.needs.items() if text in unmet] for rule in rules}
    return {rule: names for rule, names in lacking.items() if names}


def idle_rules(of_presets: Lacking) -> str:
    return f"As is usual, the exporter does not send all that the preset can use. Not watched: {faults(of_presets)}."


def faults(preset_rules: Iterable[str]) -> str:
    """The rules' names without their preset's."""
    return ", ".join(rule.partition("-")[2] for rule in preset_rules)


def how_to_export(of_presets: Lacking) -> str:
    """Empty if all that they lack is labels, which the counters file does not add."""
    counters = PRESETS["dcgm"].with_name("dcgm-counters.csv")
    lacks_fields = any(name.startswith("DCGM_") for name in chain(*of_presets.values()))
    return f"To turn the fields on, give dcgm-exporter this file with -f: {counters}" * lacks_fields


def _is_met(text: str, known: dict[str, list[dict[str, str]]]) -> bool:
    return any(
        select.selector.matches(metric, labels)
        for select in selects(parse(text))
        for metric, labelled in known.items()
        if select.may_select(metric)
        for labels in labelled
    )
