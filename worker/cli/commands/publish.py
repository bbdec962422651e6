"""`driftband publish`: puts files' samples on a topic."""

import sys
from itertools import chain
from typing import TYPE_CHECKING, Annotated

import typer

from schemas.errors import DriftbandError
from worker.cli import detection_options, service
from worker.cli.file_options import FileFlags
from worker.cli.flags import takes_flags
from worker.cli.help import KAFKA, option

if TYPE_CHECKING:
    from collections.abc import Iterator

    from schemas.plan import Plan
    from schemas.samples import Samples
    from worker.files.keying import Keying

app = typer.Typer()


@app.command()
@takes_flags
def publish(
    reading: FileFlags,
    files: Annotated[list[str], typer.Argument(help="Tables, logs or messages: files, folders or patterns.")],
    topic: Annotated[str, option(KAFKA, "NAME", "It is created if it is missing.")],
    partitions: Annotated[int, option(KAFKA, "N", "Of a topic that is created. Default: 6.", min=1, max=10_000)] = 6,
    bootstrap_servers: service.BootstrapServers = None,
    rules: detection_options.Rules = None,
    format: detection_options.Format = None,
) -> None:
    """Put the samples of files on a topic, in the order of time.

    Example: driftband publish metrics.csv --topic metrics

    They are keyed by series, or as --rules groups them.

    If it finds no sample, `driftband decode` shows how a file is read.
    """
    from worker.files import find_files, for_rules, read_file
    from worker.files.keying import Keying
    from worker.files.merging import merge_by_time
    from worker.files.paths import allow_open_files
    from worker.files.tally import Tally

    options = reading.file_options(format=format or "auto")
    paths, tally, plan = find_files(files), Tally(), _plan(rules)
    options, keying = for_rules(options, [plan] if plan else []), Keying(plan)
    allow_open_files(len(paths))
    batches = merge_by_time(map(tally.take, read_file(path, options)) for path in paths)
    try:
        copies = _deliver(batches, topic, partitions, bootstrap_servers, keying) - keying.samples
    finally:
        for line in tally.lines():
            print(line, file=sys.stderr)
    print(f"Published {keying.samples:,} samples from {len(paths):,} file{'s' * (len(paths) > 1)} to `{topic}`.")
    if copies:
        print(f"{copies:,} copies went with them, for the expressions that are evaluated on other partitions.")


def _deliver(batches: "Iterator[Samples]", topic: str, partitions: int, servers: str | None, keying: "Keying") -> int:
    from worker.kafka.client.configuration import Clients
    from worker.kafka.client.topics import Topics
    from worker.kafka.tools.publish import Publisher
    from worker.settings.kafka import KafkaSettings, check_name

    clients = Clients(KafkaSettings.load(bootstrap_servers=servers))
    try:
        check_name(topic)
    except ValueError as error:
        raise DriftbandError(f"--topic: {error}.") from None
    # The first batch needs the start of every file, so an unreadable one is found before a topic is made.
    first = next(batches, None)
    if first is None:
        raise DriftbandError("The files hold no samples, so nothing was published. See docs/files.md for their forms.")
    return Publisher(Topics(clients), topic, partitions).publish(
        map(keying.spread, chain([first], batches)), keying.key
    )


def _plan(rules: str | None) -> "Plan | None":
    from worker.settings.detection import DetectionSettings

    settings = DetectionSettings.load(rules=rules)
    return None if settings.rules is None else settings.plan()
