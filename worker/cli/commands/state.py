"""`driftband state`: show, export and change what an app has learned."""

import json
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from schemas.errors import DriftbandError
from worker.cli.detection_options import DetectionFlags
from worker.cli.flags import Flags, takes_flags
from worker.cli.help import KAFKA, option
from worker.cli.service import AppId, BootstrapServers, InputTopics
from worker.cli.state_lines import detail_lines, table_lines
from worker.state.placement import Placement
from worker.state.selection import Selection
from worker.terminal import printable

if TYPE_CHECKING:
    from worker.kafka.tools.stored import Store

_HELP = """Show, export and change what an app has learned.

Example: driftband state list --open

Give each command the worker's --app-id, --input-topics and --rekey, or its .env. See docs/state.md.
"""
app = typer.Typer(name="state", help=_HELP, no_args_is_help=True)

SHOWN_AT_MOST = 10
"""A selector may match a whole fleet."""
_SERIES = typer.Argument(help='Names or selectors, such as gpu_temp{host="n12"}.', show_default=False)
_NONE_OPEN = "No incident is open. `driftband events --since all --no-follow` shows those that were."
_NO_SERIES = "No series is stored yet. Start `driftband run`; if it runs, `driftband doctor` checks its input."

AsJson = Annotated[bool, typer.Option("--json", help="Print a JSON line for each series.")]
Replace = Annotated[bool, typer.Option("--replace", help="Overwrite the state that the app has.")]
PlacementOption = Annotated[
    Placement | None,
    typer.Option(
        "--placement",
        metavar="HOW",
        help="How to find a series' partition: `records`, from the newest (the default); `rekey`, as that step keys it "
        "(the default with --rekey); `series`, by Java's partitioner on its name; or `keep`.",
    ),
]


@dataclass(frozen=True, kw_only=True)
class AppFlags(Flags):
    bootstrap_servers: BootstrapServers = None
    input_topics: InputTopics = None
    app_id: AppId = None
    rekey: Annotated[bool | None, option(KAFKA, None, "The app runs with --rekey.")] = None

    def store(self) -> "Store":
        from worker.kafka.tools.stored import Store
        from worker.logs import configure_logs
        from worker.settings.service import WorkerSettings

        configure_logs("warning")
        return Store(WorkerSettings.load(**vars(self)))


@app.command("list")
@takes_flags
def list_series(
    whose: AppFlags,
    series: Annotated[list[str] | None, _SERIES] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those with an open incident.")] = False,
    as_json: AsJson = False,
) -> None:
    """List series with their status, as of the last commit.

    Example: driftband state list --open
    Example: driftband state list '{Hostname="n12"}'

    If it finds no series, start `driftband run`, or check its input with `driftband doctor`.
    """
    from worker.state.beliefs import beliefs

    selection = Selection(series or [])
    with whose.store() as store:
        found = beliefs(store, selection)
    if series and not found:
        raise selection.nothing_found()
    shown = [belief for belief in found if belief["incident"] or not only_open]
    for line in map(json.dumps, shown) if as_json else table_lines(shown):
        print(line)
    if not shown and not as_json:
        print(_NONE_OPEN if found else _NO_SERIES, file=sys.stderr)


@app.command()
@takes_flags
def show(
    whose: AppFlags,
    series: Annotated[str, typer.Argument(help="A name or a selector.")],
    as_json: AsJson = False,
) -> None:
    """Show what the detector believes of a series.

    Example: driftband state show 'gpu_temp{host="n12",gpu="3"}'

    That is its rule, warm-up, band, regime, open incident and last sample.

    If it finds no such series, `driftband state list` names those that there are.
    """
    from worker.state.beliefs import beliefs

    selection = Selection([series])
    with whose.store() as store:
        found = beliefs(store, selection)
    if not found:
        raise selection.nothing_found()
    found = [belief for belief in found if belief["series"] == series] or found
    if as_json:
        print("\n".join(map(json.dumps, found)))
        return
    print("\n\n".join("\n".join(detail_lines(belief)) for belief in found[:SHOWN_AT_MOST]))
    if found[SHOWN_AT_MOST:]:
        print(
            f"\n{len(found) - SHOWN_AT_MOST:,} more match. Add labels to the selector, or use `driftband state list`."
        )


@app.command()
@takes_flags
def export(
    whose: AppFlags,
    file: Annotated[Path, typer.Argument(help="Where to write it.")],
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
) -> None:
    """Write the whole state to a file. The workers may be running.

    Example: driftband state export driftband.state

    If it finds no series, check --app-id, or wait for the worker's first commit.
    """
    from worker.state import exporting

    if file.exists() and not (force and file.is_file()):
        raise DriftbandError(f"{file} exists. Name another file{', or add --force' if file.is_file() else ''}.")
    with whose.store() as store:
        print(exporting.export(store, file))


@app.command("import")
@takes_flags
def import_file(
    whose: AppFlags,
    file: Annotated[Path, typer.Argument(help="What `driftband state export` wrote.")],
    replace: Replace = False,
    placement: PlacementOption = None,
) -> None:
    """Give a stopped app the state in a file.

    Example: driftband state import driftband.state --app-id staging

    The file may be from another app, topic or cluster.
    """
    from schemas.exports import read_export
    from worker.state.importing import import_parts

    parts = read_export(file)
    with whose.store() as store:
        print("\n".join(import_parts(store, parts, _or_default(placement, store), replace)))


@app.command()
@takes_flags
def warm(
    whose: AppFlags,
    detection: DetectionFlags,
    prometheus: Annotated[str, typer.Option(metavar="URL", help="The server that has the history.")],
    since: Annotated[str, typer.Option("--from", metavar="TIME", help="An ISO time, or before now.")] = "-28d",
    series: Annotated[
        list[str] | None,
        typer.Option(metavar="SELECTOR", help="What to read. May be repeated. Default: the topic's metrics."),
    ] = None,
    replace: Replace = False,
) -> None:
    """Have a new app learn from Prometheus.

    Example: driftband state warm --prometheus http://prometheus:9090

    It then knows daily and weekly patterns on its first day. Give it the worker's settings, and run it before the
    worker. See docs/prometheus.md.

    If it finds no history, name the metrics with --series.
    """
    from worker.backtest.sources.prometheus_api import Prometheus, parse_selectors
    from worker.backtest.sources.window import moment_of
    from worker.settings.prometheus import PrometheusSettings
    from worker.state import warming

    settings, server = detection.detection_settings(), Prometheus(prometheus, PrometheusSettings.load())
    start_ms = moment_of("--from", since, time.time_ns() // 10**6)
    past = warming.Past(server, parse_selectors(series or []), start_ms)
    with whose.store() as store:
        print("\n".join(warming.warm(store, settings.plan(store.settings.rekey), past, replace)))


@app.command()
@takes_flags
def reset(
    whose: AppFlags,
    series: Annotated[list[str], _SERIES],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Have series of a stopped app warm up afresh, and close their incidents.

    Example: driftband state reset '{Hostname="n12"}'

    If it finds no such series, `driftband state list` names those that there are.
    """
    from worker.state import resetting

    def confirm(names: list[str]) -> None:
        if not yes:
            print("\n".join(map(printable, names[:SHOWN_AT_MOST])))
            typer.confirm(f"Forget what was learned of {len(names):,} series?", abort=True)

    if not yes and not sys.stdin.isatty():
        raise DriftbandError("A reset cannot be undone. See what matches with `driftband state list`, then add --yes.")
    with whose.store() as store:
        print(resetting.reset(store, Selection(series), confirm))


@app.command()
@takes_flags
def repartition(whose: AppFlags, placement: PlacementOption = None) -> None:
    """Move a stopped app's series, after its input has gained partitions.

    Example: driftband state repartition --input-topics metrics
    """
    from worker.state import repartitioning

    with whose.store() as store:
        print("\n".join(repartitioning.repartition(store, _or_default(placement, store))))


def _or_default(placement: Placement | None, store: "Store") -> Placement:
    return placement or (Placement.REKEY if store.settings.rekey else Placement.RECORDS)
