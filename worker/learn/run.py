"""One `driftband learn` from start to end: read what is known, replay, study, write, tell."""

import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from schemas.errors import DriftbandError
from schemas.learned import VERSION, Learned
from schemas.learned_file import write_learned
from worker.backtest.inputs import Inputs, prepare
from worker.backtest.labels.known import read_known
from worker.backtest.outputs import Output
from worker.backtest.replay.outcome import Outcome
from worker.backtest.replay.part_replay import Job
from worker.backtest.report.terminal import print_left_out, print_notes
from worker.backtest.request import Request
from worker.backtest.scoring.assessment import assess
from worker.learn.cases import from_feedback, from_truth
from worker.learn.judgements import Judgements
from worker.learn.report import account, listed
from worker.learn.study import Study, study
from worker.learn.weights import metrics_of

_TRUTH = "Add a `label` column or --known FILE, or learn from the feedback topic with --feedback."


@dataclass(frozen=True, kw_only=True)
class LearnRequest(Request):
    out: Path

    @property
    def outputs(self) -> dict[str, Path]:
        return {"--out": self.out}


def run_learn(requests: Sequence[LearnRequest], judgements: Judgements | None, older: Learned) -> None:
    """The requests differ only in their topic. `older` fills in where nothing is learned. Raises DriftbandError."""
    request = requests[0]
    with Output("--out", request.out) as output, tempfile.TemporaryDirectory(prefix="driftband-") as scratch:
        found = _study(requests, judgements, Path(scratch))
        carried = metrics_of(older) - metrics_of(found.learned)
        learned = _with_older(found.learned, older, carried)
        output.write([write_learned(learned)])
        output.keep()
    lines = account(found, is_feedback=judgements is not None)
    lines += [f"The weights of --learned stay for {listed(carried)}."] * bool(carried)
    if not request.takes_standard_output:
        lines.append(f"Wrote {request.out}{'' if learned else ', which changes nothing'}.")
    print("\n".join(lines), file=sys.stderr if request.takes_standard_output else sys.stdout)


def _with_older(new: Learned, older: Learned, carried: set[str]) -> Learned:
    metrics, peers = (
        {name: (own if name in own else old)[name] for name in sorted(own.keys() | (carried & old.keys()))}
        for own, old in ((new.metrics, older.metrics), (new.peers, older.peers))
    )
    return Learned(version=VERSION, metrics=metrics, peers=peers)


def _study(requests: Sequence[Request], judgements: Judgements | None, scratch: Path) -> Study:
    request = requests[0]
    if judgements is None and not (request.files or request.known):
        raise DriftbandError(f"Learning needs to know what happened. {_TRUTH}")
    known = read_known(request.known, request.file_options) if request.known else []
    inputs = _together([prepare(one, known) for one in requests])
    print_notes(inputs.notes)
    job = Job(inputs.candidates, scratch, request.window, request.series, known, notes_suspects=True)
    summary, outcome, truth, _ = assess(inputs.name, job, inputs.parts, request.jobs, request.tolerance_ms)
    print_notes(summary.notes)
    print_left_out(summary.input)
    if judgements is not None:
        cases = from_feedback(outcome, judgements.newest)
        print_notes(judgements.notes + cases.notes)
    elif request.known and not outcome.matches:
        raise DriftbandError(f"No incident in {request.known} matches a series. Check their `series`.")
    elif not truth.scored.any():
        raise DriftbandError(f"Learning needs to know what happened, and {inputs.name} does not say. {_TRUTH}")
    else:
        cases = from_truth(outcome, truth, request.tolerance_ms)
    return study(outcome, cases, partial(_replay, inputs, job, request.jobs))


def _together(several: list[Inputs]) -> Inputs:
    parts, notes = [part for one in several for part in one.parts], [note for one in several for note in one.notes]
    return Inputs(" and ".join(one.name for one in several), parts, several[0].candidates, notes)


def _replay(inputs: Inputs, job: Job, jobs: int, learned: Learned) -> Outcome:
    main = inputs.candidates[0]
    candidates = [main._replace(plan=main.plan.model_copy(update={"learned": learned}))]
    return assess(inputs.name, replace(job, candidates=candidates, notes_suspects=False), inputs.parts, jobs).outcome
