"""Incidents for series, and whole hosts, that have stopped reporting."""

from itertools import compress

import numpy as np

from schemas.events import Event
from schemas.rules.model import Severity
from worker.engine.incidents.events import close, report_step
from worker.engine.incidents.transitions import Reason, Step
from worker.engine.records import NONE, Phase, Presence
from worker.engine.rules.rule_record import SEVERITIES
from worker.engine.samples.clock import DAY_MS, HOUR_MS, KNOWN_AFTER_ROUNDS, patience_ms
from worker.engine.table import Series, Table
from worker.engine.verdicts.causes import RuleCause
from worker.engine.verdicts.codes import nominal_score

MISSED_SAMPLE = 1.5
"""A series quiet for this many intervals has missed a sample."""
_OF_THE_SCRAPE = frozenset({
    "up", "scrape_duration_seconds", "scrape_samples_scraped", "scrape_samples_post_metric_relabeling",
    "scrape_series_added", "scrape_timeout_seconds", "scrape_sample_limit", "scrape_body_size_bytes",
})  # fmt: skip
"""Prometheus writes these for each target, whether or not it answers."""
_OF_THE_INCIDENT = (
    *("presence", "phase", "cause", "direction", "severity", "score", "value", "peak", "expected", "lower", "upper"),
    *("started_ms", "peak_ms", "opened_ms", "reported_ms", "flagged_ms"),
)


def overdue(table: Table, quiet: list[Series], record: int) -> list[Event]:
    """These have been quiet for too long. What was open closes, and their silence or their host's opens."""
    asked: set[str] = set()
    return [event for series in quiet for event in _miss(table, series, asked, record)]


def remind(table: Table, series: Series, record: int) -> list[Event]:
    state = table.changing(series)
    state["reported_ms"] = now_ms = _now_ms(table)
    if state["cause"] >= RuleCause.SILENCE:
        state["flagged_ms"] = now_ms
    return report_step(table, series, Step.UPDATED, Reason.ONGOING, now_ms, record)


def heard(table: Table, series: Series, time_ms: int, record: int) -> list[Event]:
    """A sample has come for a series that was quiet, or for a new one."""
    if time_ms > _now_ms(table) + DAY_MS:  # The sample's time is not yet confirmed.
        time_ms = _now_ms(table)
    events = []
    if (keeper := keeper_of(table, series)) is not None and (keeper is series or is_sign_of_life(series)):
        events += end_silence(table, keeper, Reason.RECOVERED, time_ms, record)
    if not is_latched(table, series):
        events += close(table, series, Reason.RECOVERED, time_ms, record)
    _await(table, series, Presence.REPORTING)
    return events


def end_silence(table: Table, series: Series, reason: Reason, time_ms: int, record: int) -> list[Event]:
    """Close a series' incident of any kind. When that is its host's, the host's other series are on their own again."""
    if table.series["presence"][series.slot] == Presence.HOST_SILENT and series.host:
        del table.silent_hosts[series.host[1]]
        for member in table.by_host[series.host[1]]:
            if table.series["presence"][member.slot] not in (Presence.HOST_SILENT, Presence.COVERED):
                continue
            if reason == Reason.RECOVERED:
                _await(table, member, Presence.AWAITED)
            else:
                # Under other rules the next sweep finds it overdue again, if its silence still counts.
                table.changing(member)["presence"] = (
                    Presence.REPORTING if reason == Reason.RULE_CHANGE else Presence.ENDED
                )
    elif table.series["presence"][series.slot] == Presence.SILENT and reason == Reason.RULE_CHANGE:
        table.changing(series)["presence"] = Presence.REPORTING
    return close(table, series, reason, time_ms, record)


def withdraw(table: Table, series: Series) -> None:
    """Drop an incident of any kind without a word, as subscribers know that it ended."""
    is_hosts = table.series["presence"][series.slot] == Presence.HOST_SILENT
    end_silence(table, series, Reason.RULE_CHANGE, 0, NONE)
    for member in table.by_host[series.host[1]] if is_hosts and series.host else [series]:
        table.changing(member)["heard_at_ms"] = table.clock["elapsed_ms"][0]


def dismiss(table: Table, series: Series, reason: Reason) -> list[Event]:
    """Close a silence on a person's word. What is resolved is expected again, and a new normal is not."""
    quiet = covered(table, series)
    events = end_silence(table, series, reason, _now_ms(table), NONE)
    for member in quiet:
        if reason == Reason.RESOLVED:
            _await(table, member, Presence.REPORTING)
        else:
            table.changing(member)["presence"] = Presence.ENDED
    return events


def covered(table: Table, series: Series) -> list[Series]:
    """The series for which this one's silence stands."""
    presence = table.series["presence"]
    if presence[series.slot] != Presence.HOST_SILENT or not series.host:
        return [series]
    return [one for one in table.by_host[series.host[1]] if one is series or presence[one.slot] == Presence.COVERED]


def hand_over(table: Table, keeper: Series, heir: Series) -> None:
    """Have another series of a silent host keep its incident."""
    assert keeper.host
    old, new = table.changing(keeper), table.changing(heir)
    for name in _OF_THE_INCIDENT:
        new[name] = old[name]
    old["presence"], old["phase"] = Presence.COVERED, Phase.CLOSED
    table.silent_hosts[keeper.host[1]] = heir


def is_latched(table: Table, series: Series) -> bool:
    """Whether it has an incident that lost data does not end. That says more than its silence would."""
    state = table.series[series.slot]
    return bool(series.bank.matched.latch and state["phase"] == Phase.OPEN and state["cause"] < RuleCause.SILENCE)


def outlasts_idle_limit(table: Table, series: Series) -> bool:
    """A latched page does."""
    return is_latched(table, series) and bool(table.series["severity"][series.slot])


def is_sign_of_life(series: Series) -> bool:
    """Whether its samples show that its host lives. A derived one may count failures, unless its silence is watched."""
    if series.bank.matched.key.is_derived:
        return series.bank.matched.silence(series.identity, series.source.kind) is not None
    return series.source.metric not in _OF_THE_SCRAPE


def keeper_of(table: Table, series: Series) -> Series | None:
    """The series that keeps the incident of this one's host, while the host is silent."""
    return table.silent_hosts.get(series.host[1]) if series.host else None


def _miss(table: Table, series: Series, asked: set[str], record: int) -> list[Event]:
    """`asked` has the hosts that have been looked at as a whole, which takes time and need be done only once."""
    state = table.series[series.slot]
    if state["presence"] not in (Presence.REPORTING, Presence.AWAITED):  # Its host went quiet in this same sweep.
        return []
    silence = series.bank.matched.silence(series.identity, series.source.kind)
    may_end = state["is_stale"] or is_latched(table, series)
    if silence is None or may_end or not (silence.after or state["heard"] >= KNOWN_AFTER_ROUNDS):
        return _end(table, series, Presence.ENDED, record)
    others = []
    if state["presence"] == Presence.REPORTING and series.host and series.host[1] not in asked:
        asked.add(series.host[1])
        others = _quiet_with(table, series)
    closed = [event for other in others for event in _end(table, other, Presence.COVERED, record)]
    closed += _end(table, series, Presence.HOST_SILENT if others else Presence.SILENT, record)
    if others:
        return [*closed, *_open(table, series, RuleCause.HOST_SILENCE, silence.severity or "critical", record)]
    return [*closed, *_open(table, series, RuleCause.SILENCE, silence.severity or "warning", record)]


def _quiet_with(table: Table, series: Series) -> list[Series]:
    """Return the host's other series if the host as a whole has stopped, else none."""
    if series.host is None or series.host[1] in table.silent_hosts:
        return []
    others = [other for other in table.by_host[series.host[1]] if other is not series]
    states = table.series.hot[[other.slot for other in others]]
    quiet_ms = table.clock["elapsed_ms"][0] - states["heard_at_ms"]
    reporting = np.isin(states["presence"], (Presence.REPORTING, Presence.AWAITED))
    patience = patience_ms(table.series[series.slot], series.bank.rule_record.view(np.recarray)[0])
    is_recent, has_missed = quiet_ms < patience / 2, quiet_ms > MISSED_SAMPLE * states["interval_ms"]
    if any(map(is_sign_of_life, compress(others, reporting & is_recent))) or not has_missed.any():
        return []
    return sorted(compress(others, reporting & ~is_recent), key=lambda one: one.name)


def _end(table: Table, series: Series, presence: Presence, record: int) -> list[Event]:
    table.changing(series)["presence"] = presence
    ended = [series, table.by_name[series.vector_name]] if series.vector_name else [series]
    ended = [one for one in ended if not is_latched(table, one)]
    return [event for one in ended for event in close(table, one, Reason.NO_DATA, _now_ms(table), record)]


def _open(table: Table, series: Series, cause: RuleCause, severity: Severity, record: int) -> list[Event]:
    state = table.changing(series)
    # A series whose clock is wrong is dated by the partition's. No two of its silences may begin at one time.
    now_ms = _now_ms(table) + (_now_ms(table) == state["opened_ms"])
    since_ms = now_ms - int(table.clock["elapsed_ms"][0] - state["heard_at_ms"])
    state["phase"], state["cause"], state["direction"] = Phase.OPEN, cause, 0
    state["severity"], state["score"] = SEVERITIES.index(severity), nominal_score(severity)
    state["started_ms"] = state["peak_ms"] = (
        state["newest_ms"] if state["newest_ms"] < now_ms and since_ms - state["newest_ms"] < HOUR_MS else since_ms
    )
    state["opened_ms"] = state["reported_ms"] = state["flagged_ms"] = now_ms
    state["value"] = state["peak"] = state["expected"] = state["lower"] = state["upper"] = np.nan
    if cause == RuleCause.HOST_SILENCE and series.host:
        table.silent_hosts[series.host[1]] = series
    return report_step(table, series, Step.OPENED, Reason.NONE, now_ms, record)


def _await(table: Table, series: Series, presence: Presence) -> None:
    state = table.changing(series)
    state["presence"], state["heard_at_ms"] = presence, table.clock["elapsed_ms"][0]


def _now_ms(table: Table) -> int:
    return int(table.clock["now_ms"][0])
