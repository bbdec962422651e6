"""`driftband backtest`: replays files, a topic or Prometheus, and says what would have paged."""

from pathlib import Path
from typing import Annotated, Any

import typer

from worker.cli.flags import takes_flags
from worker.cli.help import option
from worker.cli.input_options import SCORES, InputFlags, prepare_to_replay

app = typer.Typer()

_OUTPUT = "Output"


def _least(score: str) -> Any:
    return option(SCORES, "SHARE", f"Exit with 3 if the incident {score} is lower.", min=0, max=1)


@app.command()
@takes_flags
def backtest(
    flags: InputFlags,
    compare: Annotated[
        list[str] | None, option(SCORES, "WHAT", "Also try this detector, rules file or rate. May be repeated.")
    ] = None,
    sweep: Annotated[bool, option(SCORES, None, "Also try false-alarm rates from 1e-3 to 1e-6.", "--sweep")] = False,
    budget: Annotated[float | None, option(SCORES, "N", "Sweep, and advise for N incidents a day.", min=0)] = None,
    min_recall: Annotated[float | None, _least("recall")] = None,
    min_precision: Annotated[float | None, _least("precision")] = None,
    min_f1: Annotated[float | None, _least("F1")] = None,
    max_incidents_per_day: Annotated[float | None, option(SCORES, "N", "Exit with 3 if more open.", min=0)] = None,
    events: Annotated[Path | None, option(_OUTPUT, "FILE", "The events as JSON Lines. - is standard output.")] = None,
    report: Annotated[Path | None, option(_OUTPUT, "FILE", "One HTML page, with charts.")] = None,
    json: Annotated[bool, option(_OUTPUT, None, "Print JSON in place of the tables.", "--json")] = False,
    output_topic: Annotated[str | None, option(_OUTPUT, "NAME", "Publish the events, marked as a replay.")] = None,
) -> None:
    """Replay files, a topic or Prometheus, and say what would have paged.

    Example: driftband backtest metrics.csv --report report.html
    Example: driftband backtest --topic metrics --from -7d --compare new.yaml

    It has no effect on a live worker. See docs/backtests.md.

    If it finds no incident, --sweep tries other false-alarm rates. If it finds no sample, try `driftband decode`.
    """
    from worker.backtest.run import run_backtest
    from worker.backtest.scoring.limits import Limits

    request = flags.request(
        compare=compare or [],
        sweep=sweep,
        budget=budget,
        limits=Limits(min_recall, min_precision, min_f1, max_incidents_per_day),
        events=events,
        report=report,
        output_topic=output_topic,
        json=json,
    )
    prepare_to_replay()
    raise typer.Exit(run_backtest(request))
