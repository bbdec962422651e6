"""Gives incidents their parents. Every incident is still published, but for a roll-up's own, which is its parent.

Each step first notes what events say of the members, and then publishes whatever subscribers lack: parents that open,
the events themselves, children that gain or lose a parent, and parents that change or close.
"""

from collections.abc import Container, Iterable, Mapping
from itertools import groupby

from schemas.events import CLOSED, OPENED, UPDATED, Event
from worker.engine.folding import parents
from worker.engine.folding.families import Family, Member, read_records, write_records
from worker.engine.folding.handover import Handover
from worker.engine.folding.membership import SILENCE, Membership
from worker.engine.incidents.documents import Document, decode, encode, follow_up, incident_of
from worker.engine.incidents.events import HOST_METRIC, open_incidents, reminder
from worker.engine.incidents.rollups import ROLLUP_MARK
from worker.engine.records import NONE
from worker.engine.rules.rule_record import SEVERITIES
from worker.engine.samples.clock import MINUTE_MS
from worker.engine.table import Series, Table

GRACE_MS = 3 * MINUTE_MS
"""For the rest of an outage to come back, once half has. Hosts that are switched on together boot minutes apart."""
LEAD_UP_MS = 5 * MINUTE_MS
"""An incident that opened this long before its roll-up's began still counts as part of the same fault."""

_INFO = SEVERITIES[0]
_ADDED = ("labels", "context_labels", "scope")
"""The fields that folding gives a silence, and that its later events keep."""
_Noted = list[tuple[Event, Member | None]]
"""Events, each with its member if it is followed."""


class Folder:
    def __init__(self, records: Mapping[bytes, bytes] | None = None) -> None:
        self._all = Membership(*read_records(records or {}))

    def records(self) -> dict[bytes, bytes]:
        return write_records(self._all.members, self._all.families)

    def published(self) -> dict[str, Document]:
        """The last event of each open parent, and of each other incident that is followed here."""
        found = {incident: one.last for incident, one in self._all.members.items() if not one.is_hidden}
        return found | {one.parent["incident"]: one.parent for one in self._all.families.values() if one.parent}

    def parents(self) -> list[str]:
        return sorted(self.families())

    def families(self) -> dict[str, Family]:
        """Those that have a parent, by its id."""
        return {one.parent["incident"]: one for one in self._all.families.values() if one.parent}

    def fold_each(self, table: Table, events: list[Event]) -> list[Event]:
        """For the events of a batch, which are taken a sample at a time, so that it does not matter how it was cut."""
        if not (events and (self._all.members or any(bank.folds for bank in table.banks))):
            return events
        samples = groupby(events, key=lambda event: (event.series, event.timestamp_ms))
        return [folded for _, own in samples for folded in self.fold(table, list(own))]

    def fold(self, table: Table, events: list[Event]) -> list[Event]:
        """For events that arise at one point of the input."""
        silences: dict[str, Series] = {}
        noted = [self._note(table, event, silences) for event in events]
        if not silences and not any(noted):
            return events
        return self._settle(table, list(zip(events, noted, strict=True)), silences)

    def end_outages(self, table: Table, record: int) -> list[Event]:
        """Let what has not come back with the rest of its outage page by itself."""
        elapsed_ms, left = table.clock["elapsed_ms"][0], []
        if not 0 < table.clock["wake_ms"][0] <= elapsed_ms:
            return []
        for _, family in sorted(self._all.families.items()):
            if 0 < family.ends_ms <= elapsed_ms:
                left += sorted(family.members.values(), key=Member.rank)
        for member in left:
            self._all.leave(member)
        holders = open_incidents(table)
        return self._settle(table, [], {one.incident: holders[one.incident] for one in left}, left, record)

    def restart(self, table: Table, handover: Handover, unpublished: Container[str] = ()) -> list[Event]:
        """Go by the table's incidents and rules, and by the last events that were published."""
        published = handover.published
        table.units.rest()
        before, self._all = self._all, Membership({}, {})
        for incident, series in open_incidents(table).items():
            if incident in unpublished:
                continue
            last, own = published.get(incident), decode(reminder(table, series))
            if (last is None or not ("scope" in last or "parent" in last)) and (
                own["cause"] == SILENCE or not series.bank.folds
            ):
                continue
            member = self._all.follow(last or own)
            member.severity = own["severity"]
            member.headline = before.members.get(incident, member).headline
            parent = published.get(member.last.get("parent", ""))
            if "scope" not in member.last:
                self._all.join_by_rule(series, member)
                member.holds = bool(member.family and member.last["severity"] != _INFO)
            elif parent:
                labels = tuple(parent["labels"].items())
                self._all.join(member, self._all.family("outage", HOST_METRIC, labels, parent["incident"]))
                self._all.families[member.family].scope = parent.get("scope")
        for _, family in sorted(self._all.families.items()):
            handover.offer_parent(family)
            family.end_reason = handover.reason
        return self._settle(table, [], {}, sorted(self._all.members.values(), key=Member.rank))

    def _note(self, table: Table, event: Event, silences: dict[str, Series]) -> Member | None:
        member = self._all.members.get(incident_of(event.id))
        if member is None:
            return self._follow(table, event, silences) if event.type == OPENED else None
        document = decode(event)
        kept = (*(_ADDED if "scope" in member.last else ()), "parent")
        member.last = document | {name: member.last[name] for name in kept if name in member.last}
        member.severity = document["severity"]
        if event.type == UPDATED and (member.is_worded or (member.is_hidden and document["reason"] == "excursion")):
            member.headline = document["summary"]
        if event.type != CLOSED:
            self._all.touch(member)
            return member
        if member.family:
            family = self._all.families[member.family]
            family.end_reason = document["reason"] if member.holds else family.end_reason
            member.last = self._as_published(member)
        self._all.leave(self._all.members.pop(member.incident))
        return member

    def _follow(self, table: Table, event: Event, silences: dict[str, Series]) -> Member | None:
        if event.id.startswith(ROLLUP_MARK):
            return self._all.follow_rollup(decode(event))
        series = table.by_name.get(event.series)
        if series is None or "-s" in event.id:
            document = decode(event)
            hosts = (table.silent_hosts.get(value) for value in document["labels"].values())
            series = series if series and document["metric"] != HOST_METRIC else next(filter(None, hosts), series)
            assert series
            silences[document["incident"]] = series
            return self._all.follow(document)
        if not series.bank.folds:
            return None
        member = self._all.follow(decode(event))
        self._all.join_by_rule(series, member)
        return member

    def _settle(
        self,
        table: Table,
        noted: _Noted,
        silences: dict[str, Series],
        moved: Iterable[Member] = (),
        record: int = NONE,
    ) -> list[Event]:
        if silences:
            self._all.explain_silences(table, silences, open_incidents(table))
        record = noted[-1][0].record if noted else record
        time_ms = max((event.timestamp_ms for event, _ in noted), default=int(table.clock["now_ms"][0]))
        first, last, affected = self._revise_families(table, noted, time_ms)
        restated = {member.incident: member for member in moved} | affected
        events = [encode(document, record) for document in first]
        for event, member in noted:
            if member is None:
                events.append(event)
            elif not member.is_hidden:
                member.last = member.last if event.type == CLOSED else self._as_published(member)
                events.append(encode(member.last, event.record))
        changes = (self._restate(member, time_ms) for _, member in sorted(restated.items()))
        return events + [encode(document, record) for document in (*filter(None, changes), *last)]

    def _revise_families(
        self, table: Table, noted: _Noted, time_ms: int
    ) -> tuple[list[Document], list[Document], dict[str, Member]]:
        """Return the parents' openings, their other events, and the members whose parent or severity may differ."""
        touched, self._all.touched = sorted(self._all.touched.items()), {}
        first: list[Document] = []
        last: list[Document] = []
        affected: dict[str, Member] = {}
        for key, changed in touched:
            family = self._all.families[key]
            affected |= {one.incident: one for one in _weigh(family, changed)}
            if bool(family.lead) != bool(family.parent):
                affected |= family.members
            if family.lead and not family.parent:
                family.parent = parents.opening(family, _lasting_labels(table, family), time_ms)
                first.append(family.parent)
            elif family.lead and (
                update := parents.update(family, [one for one in changed if one.family == key], time_ms)
            ):
                family.parent = update
                last.append(update)
            elif family.parent and not family.lead:
                last.append(parents.closing(family, _last_word(family, noted), time_ms))
                family.parent = None
            if not family.members:
                del self._all.families[key]
            elif family.kind == "outage":
                _time_the_end(table, family)
        if not noted or any(one.kind == "outage" for key, _ in touched if (one := self._all.families.get(key))):
            table.clock["wake_ms"] = min((one.ends_ms for one in self._all.families.values() if one.ends_ms), default=0)
        return first, last, affected

    def _as_published(self, member: Member) -> Document:
        family = self._all.families.get(member.family)
        document = {name: item for name, item in member.last.items() if name != "parent"}
        is_held_down = family and family.kind == "rollup" and not member.holds and not member.is_hidden
        document["severity"] = _INFO if is_held_down else member.severity
        return document | {"parent": family.parent["incident"]} if family and family.parent else document

    def _restate(self, member: Member, time_ms: int) -> Document | None:
        """Return an update, if the member's parent or severity is no longer as it was last published."""
        before, now = member.last, self._as_published(member)
        if member.is_hidden or (before.get("parent"), before["severity"]) == (now.get("parent"), now["severity"]):
            return None
        reason = (
            "severity" if before.get("parent") == now.get("parent") else "folded" if "parent" in now else "unfolded"
        )
        member.last = follow_up(now, UPDATED, reason, time_ms) | {"summary": member.headline}
        return member.last


def _weigh(family: Family, changed: list[Member]) -> list[Member]:
    """Work out which members keep the parent open, and which speaks for it. Returns those that may have changed."""
    changed = [one for one in changed if one.incident in family.members]
    if family.trigger not in family.members:
        family.trigger = next((one.incident for one in changed if one.is_hidden), "")
        changed = list(family.members.values()) if family.trigger else changed
    trigger = family.members.get(family.trigger)
    for member in changed:
        is_borne_out = trigger is not None and member.opened_ms >= trigger.last["started_ms"] - LEAD_UP_MS
        is_grave = member.severity != _INFO and (family.kind == "fold" or member.is_certain or is_borne_out)
        member.holds = member.holds or member.is_hidden or is_grave or family.kind == "outage"
    is_as_before = family.lead in family.members and all(one.incident != family.lead for one in changed)
    rivals = [family.members[family.lead], *changed] if is_as_before else family.members.values()
    holding = [one for one in rivals if one.holds]
    family.lead = min(holding, key=Member.rank).incident if holding else ""
    family.most = max(family.most, len(family.members))
    return changed


def _time_the_end(table: Table, family: Family) -> None:
    if len(family.members) <= max(family.most // 2, 1) and not family.ends_ms:
        family.ends_ms = int(table.clock["elapsed_ms"][0] + max(GRACE_MS, 2 * table.clock["span_ms"][0]))


def _lasting_labels(table: Table, family: Family) -> dict[str, str]:
    """Those that the rule adds, by which alerts are routed, and for a roll-up all that its series share."""
    last = family.members[family.lead].last
    if family.members[family.lead].is_hidden:
        return dict(last["labels"])
    series = table.by_name.get(last["series"]) or next(
        filter(None, map(table.silent_hosts.get, last["labels"].values())), None
    )
    return series.bank.rule.labels if series else {}


def _last_word(family: Family, noted: _Noted) -> str:
    closed = [member.last for event, member in noted if member and event.type == CLOSED]
    if family.kind == "outage":
        return (
            "most of what fell silent reports again" if family.end_reason == "recovered" else "its silences have ended"
        )
    return f"{closed[-1]['series']}: {closed[-1]['summary']}" if closed else "no incident keeps it open"
