"""What a study found, in words and a table."""

from collections.abc import Collection

from worker.learn.study import FEWEST, Study
from worker.learn.tallies import Tally
from worker.learn.weights import metrics_of
from worker.terminal import printable

_SHOWN = 5


def account(found: Study, is_feedback: bool) -> list[str]:
    lines = [f"Earlier half: {_known(found.earlier)}.", f"Later half: {_known(found.before)}."]
    if found.unmutable:
        lines.append(
            f"False alarms that learning cannot mute: {found.unmutable:,}. Limits, codes, errors, silences and the "
            "paper's detectors are changed in the rules."
        )
    if found.after is None:
        more = "Judge more incidents" if is_feedback else "Give more history with its truth"
        lines.append(f"Too little feedback: each half needs {FEWEST} of these in all. {more}, and run this again.")
    else:
        lines += ["", *_table(found.before, found.after, is_feedback), "", *_verdict(found, found.after)]
    return lines


def listed(metrics: Collection[str]) -> str:
    shown = ", ".join(printable(metric) for metric in sorted(metrics)[:_SHOWN])
    return f"{len(metrics):,} metric{'s' * (len(metrics) != 1)} ({shown}{', ...' * (len(metrics) > _SHOWN)})"


def _known(half: Tally) -> str:
    return f"{half.real:,} real fault{'s' * (half.real != 1)}, {half.false:,} false incident{'s' * (half.false != 1)}"


def _table(before: Tally, after: Tally, is_feedback: bool) -> list[str]:
    def figures(one: Tally) -> list[str]:
        return [
            f"{one.pages:,}",
            f"{one.false_pages:,}",
            f"{one.false:,}",
            f"{one.caught:,} of {one.real:,}",
            f"{one.f1:.3f}",
        ]

    names = "Pages", "False pages", "False incidents", "Caught", "F1"
    rows = [("The later half", "Before", "After"), *zip(names, figures(before), figures(after), strict=True)]
    remark = (
        "`After` has learned from the earlier half only."
        + " Incidents that nobody judged count only as pages." * is_feedback
    )
    return [*(f"{name:<16}{first:>14}{second:>14}" for name, first, second in rows), "", remark]


def _verdict(found: Study, after: Tally) -> list[str]:
    if not (after.is_better_than(found.before) and found.learned):
        return ["No clear gain on the later half, so the default is kept."]
    lines = [f"Learned from both halves for {listed(metrics_of(found.learned))}."]
    return lines + [f"The default is kept for {listed(found.worse)}, where learning did worse."] * bool(found.worse)
