"""Carries series over into another table: under changed rules, or onto another partition."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from schemas.events import Event
from schemas.plan import Plan
from schemas.samples import Labels
from schemas.series import series_name
from worker.engine import counters
from worker.engine.incidents.silence import end_silence, hand_over, is_latched
from worker.engine.incidents.transitions import Reason
from worker.engine.records import NONE, Presence, raw_bytes
from worker.engine.rules.rulebook import MatchedRule
from worker.engine.table import Series, Table
from worker.engine.verdicts.detector_bank import DetectorBank

_OF_THE_KIND = ("has_previous", "has_joined", "in_round", "in_last_round", "offset", "offset_rounds")
"""Fields that mean nothing once a series' kind, or its place in a group, is another."""
CARRIED_AT_ONCE = 1024
"""Only so many detector states are in both tables at a time."""


class Change(NamedTuple):
    events: list[Event]
    """The closings of incidents whose series or rule is gone."""
    notes: list[str]
    """What was dropped and what warms up again."""


def replan(old: Table, plan: Plan) -> tuple[Table, Change]:
    new = Table(plan)
    new.clock[:], new.sections = old.clock, dict.fromkeys(old.sections, b"")
    matches = {series: counters.match_again(old, new.rulebook, series) for series in old if not series.bank.dimensions}
    identities = _identities(old, matches)
    _keep_silent_hosts(old, matches, identities)
    events, now_ms = [], int(old.clock["now_ms"][0])
    for series, matched in matches.items():
        if series not in identities or not _incident_stands(old, new, series, matched, identities[series]):
            events += end_silence(old, series, Reason.RULE_CHANGE, now_ms, NONE)
    moves = {
        series: _add(old, new, series, matches[series], identity)
        for series, identity in identities.items()
        if (name := series_name(series.source.metric, identity)) not in new.by_name
        and new.can_hold(matches[series], name, identity)
    }
    for series in old:
        if series.bank.dimensions and _is_same_vector(series, new.by_name.get(series.name)):
            moves[series] = new.by_name[series.name]
            new.series[moves[series].slot] = old.series[series.slot]
        elif series not in moves:
            events += end_silence(old, series, Reason.RULE_CHANGE, now_ms, NONE)
    new.removed = (old.removed | (old.by_name.keys() - old.unwritten)) - new.by_name.keys()
    notes = carry_detector_states(old, new, moves)
    if dropped := len(old.by_name) - len(moves):
        notes.append(f"{dropped} series are now ignored or merged into others, and their state is dropped")
    return new, Change(events, notes)


def carry_detector_states(old: Table, new: Table, moves: dict[Series, Series]) -> list[str]:
    """Take them out of the old table. Returns what warms up again, by rule."""
    by_banks: dict[tuple[DetectorBank, DetectorBank], list[tuple[int, int]]] = defaultdict(list)
    for before, after in moves.items():
        by_banks[before.bank, after.bank].append((old.row(before), new.row(after)))
    warming: Counter[tuple[str, str]] = Counter()
    for (source, target), pairs in by_banks.items():
        pairs.sort()
        for first in range(0, len(pairs), CARRIED_AT_ONCE):
            old_rows, new_rows = map(list, zip(*pairs[first : first + CARRIED_AT_ONCE], strict=True))
            for track in target.states:
                warming[target.matched.name, _carry(source, target, track, old_rows, new_rows)] += len(new_rows)
            for row in old_rows:
                source.remove_row(row)
            source.give_back(old_rows)
    return [f"Rule `{rule}`, {count} series, warms up again: {what}" for (rule, what), count in warming.items() if what]


def _carry(source: DetectorBank, target: DetectorBank, track: str, old_rows: list[int], new_rows: list[int]) -> str:
    if not (source.detector and track in source.states and source.matched.key.kind == target.matched.key.kind):
        return "everything"
    states = raw_bytes(source.states[track])[old_rows].view(source.detector.layout())[:, 0]
    return target.adopt(track, new_rows, source.detector.name, source.detector.model_dump(mode="json"), states)


def _identities(old: Table, matches: dict[Series, MatchedRule]) -> dict[Series, Labels]:
    """Of the series that the new rules merge into one, the one that reported last goes on."""
    chosen: dict[str, tuple[Series, Labels]] = {}
    for series in sorted(matches, key=lambda series: old.series["newest_ms"][series.slot]):
        if not matches[series].options.ignore:
            identity = matches[series].identity(series.source.labels)
            chosen[series_name(series.source.metric, identity)] = series, identity
    return dict(chosen.values())


def _keep_silent_hosts(old: Table, matches: dict[Series, MatchedRule], identities: dict[Series, Labels]) -> None:
    """A host stays silent for as long as any of its series is left to say so."""
    for host, keeper in list(old.silent_hosts.items()):
        heirs = [
            series
            for series in old.by_host[host]
            if series in identities
            and not is_latched(old, series)
            and old.series["presence"][series.slot] in (Presence.HOST_SILENT, Presence.COVERED)
            and matches[series].silence(identities[series], series.source.kind)
            and matches[series].host(series.source.labels) == series.host == keeper.host
        ]
        if heirs and keeper not in heirs:
            hand_over(old, keeper, min(heirs, key=lambda series: series.name))


def _incident_stands(old: Table, new: Table, series: Series, matched: MatchedRule, identity: Labels) -> bool:
    before, presence = series.bank, old.series["presence"][series.slot]
    if presence in (Presence.SILENT, Presence.HOST_SILENT):
        is_same_subject = presence == Presence.HOST_SILENT or identity == series.identity
        return bool(
            is_same_subject
            and matched.silence(identity, series.source.kind)
            and matched.host(series.source.labels) == series.host
        )
    if identity != series.identity or matched.name != before.matched.name:
        return False
    return _is_alike(before.matched, matched) and new.bank(matched).detector_name == before.detector_name


def _is_alike(before: MatchedRule, after: MatchedRule) -> bool:
    return (before.key.kind, before.key.role) == (after.key.kind, after.key.role)


def _is_same_vector(before: Series, after: Series | None) -> bool:
    if after is None or after.bank.dimensions != before.bank.dimensions:
        return False
    return after.bank.matched.name == before.bank.matched.name


def _add(old: Table, new: Table, series: Series, matched: MatchedRule, identity: Labels) -> Series:
    state: np.void = old.series[series.slot].copy()
    if not _is_alike(series.bank.matched, matched) or matched.options.peers != series.bank.rule.peers:
        for name in _OF_THE_KIND:
            state[name] = 0
    if state["presence"] == Presence.COVERED and matched.host(series.source.labels) != series.host:
        state["presence"] = Presence.REPORTING
    state["replica"] = matched.replica(series.source.labels)
    added = new.add(matched, series.source, identity, matched.host(series.source.labels), state)
    new.held[added.slot, : state["held"]] = old.held[series.slot, : state["held"]]
    return added
