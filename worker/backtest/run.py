"""One backtest from start to end: check, replay, write, tell."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, compress, islice, repeat
from pathlib import Path

import orjson

from schemas.errors import DriftbandError
from schemas.events import Event
from worker.backtest.inputs import prepare
from worker.backtest.labels.known import read_known
from worker.backtest.outputs import Output
from worker.backtest.replay.outcome import Outcome
from worker.backtest.replay.part_replay import Job
from worker.backtest.report.html_report import render
from worker.backtest.report.terminal import print_left_out, print_notes, print_summary
from worker.backtest.request import Request
from worker.backtest.scoring.assessment import Assessment, assess
from worker.backtest.scoring.limits import recommend
from worker.backtest.scoring.summary import Summary
from worker.kafka.client.configuration import Clients
from worker.kafka.client.topics import Topics
from worker.kafka.tools.replays import Origin, ReplayWriter, refuse_live_topic
from worker.terminal import printable

LIMIT_BROKEN = 3
"""The exit code. 1 is an error, and 2 a wrong flag."""
_NO_INCIDENT = "No incident. If you expected one, --sweep tries other false-alarm rates, and --report draws the series."


def run_backtest(request: Request) -> int:
    """Return the exit code. Raises DriftbandError."""
    with ExitStack() as stack:
        outputs = {flag: stack.enter_context(Output(flag, path)) for flag, path in request.outputs.items()}
        assessment = _assess(request, Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="driftband-"))))
        for flag, output in outputs.items():
            output.write(assessment.outcome.events() if flag == "--events" else [render(assessment)])
        for output in outputs.values():
            output.keep()
        if request.output_topic:
            writer = ReplayWriter(Topics(Clients(request.kafka)), request.output_topic)
            writer.publish(_with_origins(assessment.outcome, request.topic))
    _tell(request, assessment.summary)
    if request.known and not assessment.outcome.matches:
        judged = compress(assessment.outcome.names, assessment.outcome.findings[0].sample_counts["samples"])
        example = "".join(f" One that was replayed is `{printable(name)}`." for name in islice(judged, 1))
        raise DriftbandError(f"No incident in {request.known} matches a series. Check their `series`.{example}")
    return LIMIT_BROKEN if assessment.summary.broken_limits else 0


def _assess(request: Request, scratch: Path) -> Assessment:
    known = read_known(request.known, request.file_options) if request.known else []
    if request.limits.need_labels and not request.files and not known:
        raise DriftbandError("Recall, precision and F1 need to know what happened. Add --known FILE.")
    name, parts, candidates, early_notes = prepare(request, known)
    if request.output_topic:
        _prepare_output_topic(request, request.output_topic)
    print_notes(early_notes)
    job = Job(candidates, scratch, request.window, request.series, known, draws=request.report is not None)
    assessment = assess(name, job, parts, request.jobs, request.tolerance_ms)
    summary = assessment.summary
    print_notes(summary.notes)
    summary.notes[:0] = early_notes
    summary.broken_limits = request.limits.broken_by(summary.results[0])
    if request.budget is not None:
        summary.recommendation = recommend(summary.sweep, request.budget)
    return assessment


def _prepare_output_topic(request: Request, name: str) -> None:
    topics = Topics(Clients(request.kafka))
    refuse_live_topic(topics, request.kafka, name, request.topic)
    topics.ensure(name)


def _with_origins(outcome: Outcome, topic: str | None) -> Iterator[tuple[Event, Origin | None]]:
    numbers = chain.from_iterable(outcome.origins)
    origins = zip(repeat(topic), numbers, numbers) if topic else repeat(None)
    for line, origin in zip(outcome.events(), origins, strict=False):
        body = orjson.loads(line)
        yield Event(body["type"], body["series"], body["id"], body["timestamp_ms"], line[:-1], -1), origin


def _tell(request: Request, summary: Summary) -> None:
    print_left_out(summary.input)
    if request.json:
        sys.stdout.buffer.write(orjson.dumps(summary, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
    else:
        print_summary(summary, sys.stderr if request.takes_standard_output else sys.stdout)
    sys.stdout.flush()
    written = [f"Report: {request.report}"] if request.report and not request.takes_standard_output else []
    written += [f"Published to `{request.output_topic}`, marked as a replay."] * bool(request.output_topic)
    is_quiet = not (request.json or summary.sweep or any(result.incidents for result in summary.results))
    print_notes([_NO_INCIDENT] * is_quiet + written + [f"Failed: {limit}" for limit in summary.broken_limits])
