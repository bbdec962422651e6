"""The one line that says what an event is about."""

from functools import lru_cache

import numpy as np
import orjson

from detectors.kernels.compiling import Floats, Records
from detectors.verdicts import Cause
from schemas.durations import format_duration
from schemas.rules.model import RuleOptions
from worker.engine.incidents.transitions import Reason
from worker.engine.verdicts.causes import RuleCause
from worker.engine.verdicts.codes import meaning

_FOLLOW_UPS: dict[int, str] = {
    Reason.SEVERITY: "worse",
    Reason.ONGOING: "still open",
    Reason.EXCURSION: "a fresh excursion",
    Reason.RECOVERED: "back to normal",
    Reason.REGIME_CHANGE: "accepted as the new normal",
    Reason.CODE_CHANGE: "replaced by another code",
    Reason.MENDED: "seen to be mended",
    Reason.NO_DATA: "stopped reporting",
    Reason.EXPIRED: "expired",
    Reason.RULE_CHANGE: "closed by a change of rules",
    Reason.RESET: "closed by a reset",
    Reason.NEW_NORMAL: "declared the new normal",
    Reason.RESOLVED: "declared resolved",
}
_STANDING = [Reason.SEVERITY, Reason.ONGOING, Reason.EXCURSION, Reason.REGIME_CHANGE, Reason.NEW_NORMAL]
"""The reasons whose line says where the series stands. The others give its peak."""
_IS_STANDING = np.isin(np.arange(len(Reason)), _STANDING)
"""By reason. `np.isin` on each batch would be a fifth of the cost of a lone event."""
_OF_NORMAL: dict[int, str] = {
    Reason.REGIME_CHANGE: "was normal",
    Reason.NEW_NORMAL: "was normal",
    Reason.EXCURSION: "was expected",
}
_DEVIATIONS: dict[int, tuple[str, str]] = {
    Cause.SPIKE: ("is below the expected", "is above the expected"),
    Cause.SHIFT: ("has shifted down from the expected", "has shifted up from the expected"),
    Cause.DRIFT: ("is drifting down from the expected", "is drifting up from the expected"),
    Cause.VARIANCE: ("comes with an unusual spread around the expected",) * 2,
    Cause.SEASONAL: ("is low for this time, which usually has", "is high for this time, which usually has"),
    Cause.STUCK: ("is stuck, where the series usually varies from",) * 2,
    Cause.CYCLE: ("has missed its usual rise to", "has missed its usual fall to"),
    RuleCause.PEERS: (
        "is low against its peers, which would put it at",
        "is high against its peers, which would put it at",
    ),
}
"""For each cause that has a band: the words between the value and the band, going down and going up."""

MOST_PLACES = 22
"""Larger powers of ten are not exact."""


def summarize(transitions: Records, rule: RuleOptions, unit: str) -> list[str]:
    """`unit` follows the value, as in `/s`."""
    shown = np.where(transitions["reason"], transitions["peak"], transitions["value"])
    with np.errstate(all="ignore"):
        width = transitions["upper"] - transitions["lower"]
        beyond = np.minimum(abs(shown - transitions["lower"]), abs(shown - transitions["upper"]))
        width = np.where((width > 0) & (transitions["cause"] != RuleCause.LIMIT), width, beyond)
    columns = (
        *(transitions[name].tolist() for name in ("cause", "reason")),
        (transitions["direction"] > 0).tolist(),
        (transitions["time_ms"] - transitions["started_ms"]).tolist(),
        *_rounded(np.array((shown, transitions["lower"], transitions["upper"])), width),
    )
    lines = [
        f"{_follow_up(reason, span_ms)}; the peak was {value}{unit}"
        if reason
        else f"{value}{unit} {_DEVIATIONS[cause][up]} {lower if lower == upper else f'{lower} to {upper}'}"
        if cause in _DEVIATIONS
        else f"{value}{unit}"
        for cause, reason, up, span_ms, value, lower, upper in zip(*columns, strict=True)
    ]
    standing = _IS_STANDING[transitions["reason"]] & (transitions["cause"] <= RuleCause.PEERS)
    for place in np.flatnonzero(standing).tolist():
        lines[place] = _against_normal(transitions[place], width[place], unit)
    for place in np.flatnonzero(transitions["cause"] > RuleCause.PEERS).tolist():
        lines[place] = _without_band(transitions[place], rule, lines[place])
    return lines


def summarize_regime(before: tuple[float, float], after: tuple[float, float], unit: str) -> str:
    """Each side is a mean and a spread."""
    width = max(before[1], after[1]) or abs(after[0] - before[0])
    old, new = (f"{mean}{unit} ± {spread}" for mean, spread in _rounded(np.array((before, after)), np.array(width)))
    return f"moved from {old} to {new}"


def written(numbers: Records) -> list[str]:
    """Write many numbers at once, each as briefly as it can be."""
    text = orjson.dumps(np.ascontiguousarray(numbers), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return f"{text[1:-1]},".replace(".0,", ",").split(",")[:-1]


def _rounded(columns: Floats, width: Floats) -> list[list[str]]:
    """Write numbers to the decimal place that shows two digits of the width."""
    with np.errstate(all="ignore"):
        scale = 10 ** np.where(width > 0, 1 - np.floor(np.log10(width)), 3).clip(0, MOST_PLACES)
        return list(map(written, np.where(abs(columns) < 1e15, np.rint(columns * scale) / scale + 0.0, columns)))


def _against_normal(transition: np.void, width: Floats, unit: str) -> str:
    [[value, normal]] = _rounded(np.array([[transition["value"], transition["expected"]]]), width)
    reason = int(transition["reason"])
    told = _follow_up(reason, int(transition["time_ms"] - transition["started_ms"]))
    was = _OF_NORMAL.get(reason, "is normal")
    return f"{told}; now {value}{unit}, where {normal}{unit} {was}"


def _without_band(transition: np.void, rule: RuleOptions, usual: str) -> str:
    """`usual` is the value, or for an update or a closing the line that any cause would get."""
    cause, reason, span_ms = (
        int(transition["cause"]),
        int(transition["reason"]),
        int(transition["time_ms"] - transition["started_ms"]),
    )
    if cause >= RuleCause.SILENCE:
        subject = "the whole host" if cause == RuleCause.HOST_SILENCE else "the series"
        if reason in (Reason.NONE, Reason.ONGOING):
            return f"no sample from {subject} for {_span(span_ms)}"
        return f"{_follow_up(reason, span_ms)} without a sample from {subject}"
    if cause == RuleCause.CODE:
        return (
            f"{_follow_up(reason, span_ms)}; {_code(rule, transition['peak'])}"
            if reason
            else _code(rule, transition["value"])
        )
    if reason:
        return usual
    if cause == RuleCause.ERRORS:
        return f"the error count rose from {transition['expected']:.15g} to {transition['value']:.15g}"
    side, limit = ("above", transition["upper"]) if transition["direction"] > 0 else ("below", transition["lower"])
    return f"{usual} is {side} the limit of {limit:.15g}"


@lru_cache(maxsize=4096)
def _follow_up(reason: int, span_ms: int) -> str:
    return f"{_FOLLOW_UPS[reason]} after {_span(span_ms)}"


def _code(rule: RuleOptions, value: float) -> str:
    name = meaning(rule, value)
    if rule.mask is None:
        return name if f"{value:.15g}" in name.split() else f"code {value:.15g}{name and ': '}{name}"
    return f"bits {int(value):#x}{name and ': '}{name}"


def _span(span_ms: int) -> str:
    return format_duration(span_ms - span_ms % 1000 if span_ms > 1000 else max(span_ms, 0))
