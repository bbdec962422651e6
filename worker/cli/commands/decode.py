"""`driftband decode`: what a message or a file holds, before rules."""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from schemas import limits
from schemas.errors import DriftbandError
from worker.cli.file_options import FileFlags
from worker.cli.flags import takes_flags

if TYPE_CHECKING:
    from schemas.samples import Samples
    from worker.files import FileOptions

app = typer.Typer()


@app.command()
@takes_flags
def decode(
    reading: FileFlags,
    file: Annotated[
        Path, typer.Argument(help="One message, a table or a tool's log. - is a message on standard input.")
    ],
    format: Annotated[str, typer.Option(metavar="NAME", help="The message's format; `auto` finds it out.")] = "auto",
    rules: Annotated[
        str | None, typer.Option(metavar="FILE", help="Name a tool's series as these rules would get them.")
    ] = None,
) -> None:
    """Print the samples in a message or a file, a JSON line each.

    Example: driftband decode message.json
    Example: driftband decode smi.csv --rules dcgm

    It exits with 1 and the reason if one is malformed.

    If it finds no sample, name the --format or the --time-column. See docs/formats.md and docs/files.md.
    """
    from schemas.formats import Decoder

    samples = Decoder(format).decode([_payload(file)], lambda _: time.time_ns() // 10**6)
    if samples.rejected and not len(samples) and format == "auto" and file.is_file():
        from worker.files.reader import is_table_or_log

        options = reading.file_options()
        if is_table_or_log(file, options):
            raise typer.Exit(_decode_file(file, options, rules))
    _print(samples)
    _report_skips(samples.skipped)
    for rejection in samples.rejected:
        raise DriftbandError(f"Malformed message ({rejection.reason}): {rejection.detail}.")
    if not len(samples):
        print("The message holds no sample. Name its --format, or compare it with docs/formats.md.", file=sys.stderr)


def _decode_file(file: Path, options: "FileOptions", rules: str | None) -> int:
    """Return the exit code."""
    from worker.files import for_rules, read_file
    from worker.files.tally import Tally
    from worker.settings.detection import DetectionSettings

    tally, found = Tally(), 0
    for batch in read_file(file, for_rules(options, [DetectionSettings.load(rules=rules).plan()] if rules else [])):
        _print(tally.take(batch))
        found += len(batch.samples)
    for line in tally.lines():
        print(line, file=sys.stderr)
    if not found:
        print(f"{file} holds no sample. It needs rows with a time and a number; see docs/files.md.", file=sys.stderr)
    return 1 if tally.malformed else 0


def _print(samples: "Samples") -> None:
    import orjson

    for (metric, labels, kind), time_ms, value in samples:
        line = {"metric": metric, "labels": dict(labels), "timestamp_ms": time_ms, "value": value, "kind": kind}
        sys.stdout.buffer.write(orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE))
    sys.stdout.flush()


def _payload(file: Path) -> bytes:
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            return stream.read(limits.RECORD_BYTES + 1)
    except OSError as error:
        raise DriftbandError(f"Cannot read {file}: {error.strerror}. Name a file, or - for standard input.") from None


def _report_skips(skipped: Counter[str]) -> None:
    for reason, count in sorted(skipped.items()):
        print(f"skipped {count}: {reason}", file=sys.stderr)
