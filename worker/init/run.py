"""`init` from start to end: look, write, backtest, advise."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from schemas.durations import format_duration
from schemas.errors import DriftbandError
from schemas.text import read_text
from worker.backtest.outputs import Output
from worker.backtest.scoring.summary import Summary
from worker.backtest.sources.window import written
from worker.doctor.needs import faults, how_to_export, idle_rules
from worker.engine.rules.rule_record import SEVERITIES
from worker.engine.samples.clock import DAY_MS, MINUTE_MS
from worker.init import texts
from worker.init.discovery import Discovery, discover
from worker.init.quieting import find_quieting, noisiest
from worker.init.recent_past import Page, RecentPast, recent_start
from worker.init.setup import Setup, choose_setup
from worker.settings.base import DOTENV, PREFIX
from worker.settings.detection import DetectionSettings
from worker.settings.init import InitSettings
from worker.terminal import moment, printable

RULES = Path(texts.RULES_FILE)
SHOWN_PAGES, SHOWN_TOPICS = 10, 5


def run_init(
    settings: InitSettings, detection: DetectionSettings, start_ms: int | None, confirm: Callable[[str], object]
) -> None:
    """`confirm` gets the names of the files that exist, and raises to change nothing. Raises DriftbandError."""
    _check_folder(confirm)
    _say(f"Looking at the topics on {settings.bootstrap_servers}")
    found = discover(settings, detection.format)
    if not found.topics:
        raise DriftbandError("\n".join(map(printable, _nothing_found(settings, found))))
    setup = choose_setup([topic.sampled for topic in found.topics], detection)
    _tell_setup(found, setup)
    _write(RULES, texts.rules_text(setup))
    _write(DOTENV, texts.dotenv_text(settings, setup, read_text(DOTENV) if DOTENV.is_file() else ""))
    _say("", f"Wrote {DOTENV} and {RULES}.", *_outranked(texts.variables(settings, setup)))

    start_ms = recent_start(found.topics) if start_ms is None else start_ms
    _say("", f"Backtesting {f'from {written(start_ms)}' if start_ms else 'all that is there'}")
    kafka = settings.model_copy(update={"rekey": bool(setup.why_rekey)})
    past = RecentPast(kafka, detection.model_copy(update={"rules": str(RULES)}), found.topics, start_ms)
    summary, pages = past.replay([past.candidate])
    _tell_pages(summary, pages)
    _advise(past, setup, pages)
    since = f" --from {written(start_ms)} --warm-up 0" * bool(start_ms)
    _say("", f"For charts: driftband backtest --topic {found.topics[0].name}{since} --report report.html")
    _say("Once the worker runs, `driftband events` or `driftband ui` shows its pages.")
    _say("To deliver them: driftband relay --alertmanager-urls URL")
    _say("", f"Next, start the worker. It creates its own topics, named {settings.app_id}.*", "  driftband run")


def _check_folder(confirm: Callable[[str], object]) -> None:
    if not os.access(".", os.W_OK):
        raise DriftbandError(f"Cannot write {DOTENV} and {RULES} here. Run this in a folder of your own.")
    if folders := [path for path in (DOTENV, RULES) if path.is_dir()]:
        raise DriftbandError(f"{folders[0]} is a folder. Move it, or run this elsewhere.")
    if existing := [str(path) for path in (DOTENV, RULES) if os.path.lexists(path)]:
        confirm(" and ".join(existing))


def _write(path: Path, text: str) -> None:
    with Output("the file", path) as output:
        output.write([text.encode()])
        output.keep()


def _nothing_found(settings: InitSettings, found: Discovery) -> list[str]:
    return [
        f"No topic on {settings.bootstrap_servers} holds metrics, so nothing was written.",
        *_passed_over(found),
        "docs/producers.md shows how to send some, and `driftband decode` tries a message. To try Driftband on a "
        "simulated fleet, leave `driftband simulate --topic metrics` running, and run this again.",
    ]


def _passed_over(found: Discovery) -> list[str]:
    by_reason = defaultdict(list)
    for name, reason in found.passed_over.items():
        by_reason[reason].append(name)
    return [
        f"  Left out, {reason}: {', '.join(names[:SHOWN_TOPICS])}{_more(len(names) - SHOWN_TOPICS)}"
        for reason, names in by_reason.items()
    ]


def _tell_setup(found: Discovery, setup: Setup) -> None:
    _say(*(f"  {topic}" for topic in setup.topics), *_passed_over(found))
    _say("", f"Presets: {', '.join(setup.presets) or 'none fits, so each series gets the default detector'}.")
    if setup.watched:
        _say(f"  Watched: {faults(setup.watched)}.")
    if setup.lacking:
        _say(*(f"  {line}" for line in (idle_rules(setup.lacking), how_to_export(setup.lacking)) if line))
    _say(f"Rekeying: on. {setup.why_rekey}" if setup.why_rekey else "Rekeying: not needed.")
    if setup.why_merge:
        _say(f"The worker will merge the topics, which the backtest cannot. {setup.why_merge}")
    _say(*(f"Warning: {finding.text} {finding.remedy}" for finding in setup.warnings))


def _outranked(variables: dict[str, str]) -> list[str]:
    differing = [name for name, value in variables.items() if (os.environ.get(PREFIX + name) or value) != value]
    return [f"Warning: {PREFIX}{name} is set in the environment, which outranks {DOTENV}." for name in differing]


def _tell_pages(summary: Summary, pages: Sequence[Page]) -> None:
    read, result = summary.input, summary.results[0]
    length = format_duration(max(round((read.to_ms - read.from_ms) / MINUTE_MS), 1) * MINUTE_MS)
    _say(f"  {read.samples:,} samples over {length}, and {read.series:,} series judged, derived ones included.")
    if not pages:
        _say("  Nothing would have paged.")
        return
    rate = f", which is {result.pages_per_day:,.1f} a day" * (read.to_ms - read.from_ms >= DAY_MS)
    _say(f"  Pages: {len(pages):,} in {length}{rate}.", "")
    by_series = defaultdict(list)
    for page in pages:
        by_series[page.opening["series"], page.source["series"]].append(page)
    gravest = [(max(reversed(own), key=_gravity), own) for own in by_series.values()]
    gravest.sort(key=lambda pair: (_gravity(pair[0]), pair[0].opening["timestamp_ms"]), reverse=True)
    for (severity, opening, *_), own in gravest[:SHOWN_PAGES]:
        action = f" Action: {opening['action']}." if "action" in opening else ""
        times = f" ({len(own):,} times)" * (len(own) > 1)
        state = "still open" if any(page.is_open for page in own) else "over"
        _say(f"  {moment(opening['timestamp_ms'])} UTC  {severity:8}  {state:10}  {opening['series']}{times}")
        _say(f"      {opening['summary'].rstrip('.')}.{action}")
    if left := sum(len(own) for _, own in gravest[SHOWN_PAGES:]):
        _say(f" {_more(left)}")


def _advise(past: RecentPast, setup: Setup, pages: Sequence[Page]) -> None:
    if (source := noisiest(pages)) is None:
        _say(*["", "No source paged more than once, so there is none to quiet."] * bool(pages))
        return
    what = (
        f"The noisiest source is {'the silence of ' * source.is_silence}{source.selector}, with {source.pages:,} pages."
    )
    _say("", what)
    if (quieting := find_quieting(past, source, len(pages))) is None:
        _say("Neither a wait nor a lower severity spares any of them. `ignore: true` in a rule would.")
        return
    effect = f"This rule takes the backtest from {len(pages):,} pages to {quieting.pages:,}."
    _write(RULES, texts.rules_text(setup, quieting.rule, f"{what} {effect}"))
    _say(f"{effect} If those pages are noise, uncomment it in {RULES}:", "")
    _say(*(f"  {line}" for line in texts.rule_lines(quieting.rule)))


def _gravity(page: Page) -> int:
    return SEVERITIES.index(page.severity)


def _more(count: int) -> str:
    return f" and {count:,} more" * (count > 0)


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)
