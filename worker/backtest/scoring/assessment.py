"""From parts to figures: replays them in parallel, and scores what came of it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from schemas.errors import DriftbandError
from schemas.samples import Sample, Samples, Source
from worker.backtest.pool import in_parallel
from worker.backtest.progress import Meter
from worker.backtest.replay.outcome import Outcome
from worker.backtest.replay.part_replay import Job, Replayed, replay
from worker.backtest.scoring.matching import Matching, match_incidents
from worker.backtest.scoring.summary import Summary, summarize
from worker.backtest.scoring.truth import Truth
from worker.backtest.sources.parts import GivenPart, Part
from worker.backtest.sources.window import written
from worker.files.tally import EXAMPLES, malformed_lines
from worker.precompiling import compile_kernels


class Assessment(NamedTuple):
    summary: Summary
    outcome: Outcome
    truth: Truth
    matching: Matching
    """Of the main settings."""


def assess(name: str, job: Job, parts: Sequence[Part], jobs: int = 1, tolerance_ms: int | None = None) -> Assessment:
    """Raises DriftbandError when no sample is in the range."""
    meter = Meter([part.weight for part in parts])
    if min(jobs, len(parts)) > 1:
        _load_kernels(job)
    with in_parallel(partial(_replay, job, parts, meter), len(parts), jobs) as replayed, meter.shown():
        outcome = Outcome(job, replayed)
    if not outcome.extent.reported:
        raise DriftbandError(_why_empty(name, outcome))
    truth = Truth(outcome)
    matchings = [match_incidents(truth, findings, outcome.steps_ms, tolerance_ms) for findings in outcome.findings]
    return Assessment(summarize(name, outcome, truth, matchings), outcome, truth, matchings[0])


def _replay(job: Job, parts: Sequence[Part], meter: Meter, number: int) -> Replayed:
    try:
        return replay(job, parts[number], number, partial(meter.set, number))
    except OSError as error:
        raise DriftbandError(f"The replay stopped: {error}. Events wait in {job.scratch}; TMPDIR moves it.") from None


def _load_kernels(job: Job) -> None:
    """Once here, or each process would compile them for itself."""
    for candidate in job.candidates:
        compile_kernels(candidate.plan)
    nothing = GivenPart([Samples.of(Sample(Source("sample"), time_ms, 0.0) for time_ms in (1, 2))])
    replay(Job(job.candidates[:1], job.scratch, draws=job.draws), nothing, -1, lambda *_: None)


def _why_empty(name: str, outcome: Outcome) -> str:
    extent, tally, job = outcome.extent, outcome.tally, outcome.job
    if extent.chosen:
        return (
            f"The range is empty: {name} has no sample {job.window}. Those that were read run from "
            f"{written(extent.first_ms)} to {written(extent.last_ms)}. Change --from or --to."
        )
    if extent.read:
        return f"No series in {name} matches --series {' or '.join(job.series)}. `driftband decode` shows the names."
    lines = [f"There is no sample in {name}. Check that it is the right input, and its --format."]
    lines += tally.notes[:EXAMPLES]
    lines += [f"Skipped: {count:,} {reason}." for reason, count in tally.skipped.most_common()]
    return "\n".join(lines + malformed_lines(tally.malformed, tally.examples))
