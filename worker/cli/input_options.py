"""The flags of every command that replays history: what to read, what is known of it, and how to judge it."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from worker.cli import service
from worker.cli.detection_options import DetectionFlags, Learned
from worker.cli.file_options import FileFlags
from worker.cli.help import KAFKA, PROCESS, option

if TYPE_CHECKING:
    from worker.backtest.request import Request
    from worker.settings.backtest import BacktestSettings

INPUT, SCORES = "What to replay", "Scores and comparison"


@dataclass(frozen=True, kw_only=True)
class InputFlags(DetectionFlags, FileFlags):
    files: Annotated[
        list[str] | None, typer.Argument(help="Tables, logs, scrapes or messages: files, folders or patterns.")
    ] = None
    topic: Annotated[str | None, option(INPUT, "NAME", "A topic, in place of files.", "--topic")] = None
    prometheus: Annotated[str | None, option(INPUT, "URL", "A Prometheus server. Needs --series and --from.")] = None
    since: Annotated[
        str | None, option(INPUT, "TIME", "An ISO time (UTC if it has no zone), or before now, as -7d.", "--from")
    ] = None
    until: Annotated[str | None, option(INPUT, "TIME", "The end, written as --from is.", "--to")] = None
    warm_up: Annotated[str, option(INPUT, "TIME", "Replayed before --from, and not reported. Default: 7d.")] = "7d"
    series: Annotated[list[str] | None, option(INPUT, "SELECTOR", "Only these series. May be repeated.")] = None
    rekey: Annotated[bool | None, option(INPUT, None, "Whether the topic is unkeyed. Default: find out.")] = None
    vector: Annotated[bool, option(INPUT, None, "Read a wide table as one vector series.", "--vector")] = False
    group_files: Annotated[
        Literal["auto", "each", "all"],
        option(INPUT, "HOW", "Which files are one fleet: each, all, or auto (default) for those related."),
    ] = "auto"
    file_name: Annotated[str | None, option(INPUT, "NAME", "Name series as if every file had this name.")] = None
    known: Annotated[Path | None, option(SCORES, "FILE", "Known incidents: series, start, end.")] = None
    tolerance: Annotated[str | None, option(SCORES, "TIME", "How far from a known incident one may open.")] = None
    jobs: Annotated[int | None, option(PROCESS, "N", "Processes to replay in. Default: one a core.", min=1)] = None
    bootstrap_servers: service.BootstrapServers = None
    app_id: Annotated[str | None, option(KAFKA, "NAME", "The live worker's, which names its topics.")] = None
    learned: Learned = None

    def kafka_settings(self) -> "BacktestSettings":
        from worker.settings.backtest import BacktestSettings

        return BacktestSettings.load(**self.named(BacktestSettings.model_fields))

    def request(self, **others: Any) -> "Request":
        """`others` are further fields of the request, or take the place of ours. Raises DriftbandError."""
        from worker.backtest.pool import cores
        from worker.backtest.request import Request
        from worker.backtest.sources.window import Window, length_of

        settings = self.detection_settings()
        for note in _zone_notes({"--from": self.since, "--to": self.until}, self.file_timezone):
            print(note, file=sys.stderr)
        ours: dict[str, Any] = {
            "files": self.files or [],
            "topic": self.topic,
            "prometheus": self.prometheus,
            "window": Window.parse(self.since, self.until, self.warm_up, time.time_ns() // 10**6),
            "series": self.series or [],
            "kafka": self.kafka_settings(),
            # A vector would wait for a dimension that never has a value.
            "file_options": self.file_options(format=settings.format, signs_of_life=not self.vector),
            "group_files": self.group_files,
            "file_name": self.file_name,
            "vector": self.vector,
            "detection": settings,
            "known": self.known,
            "tolerance_ms": None if self.tolerance is None else length_of("--tolerance", self.tolerance),
            "jobs": self.jobs or cores(),
        }
        return Request(**ours | others)


def _zone_notes(times: dict[str, str | None], file_timezone: str | None) -> Iterator[str]:
    """Release 0.1.0 promises that these are UTC, so --file-timezone cannot move them."""
    for flag, text in times.items():
        if text is None or text.strip().isdigit():  # Digits alone are seconds since 1970, even if they spell a date.
            continue
        with suppress(ValueError, OSError, ZoneInfoNotFoundError):
            moment = datetime.fromisoformat(text.strip().upper())
            local = moment.replace(tzinfo=ZoneInfo(file_timezone or "UTC"))
            if moment.tzinfo is None and local.utcoffset():
                yield (
                    f"warning: {flag} {text} has no zone, so it is UTC, whatever --file-timezone says. "
                    f"For that time in {file_timezone}, write {flag} {local.isoformat()}"
                )


def prepare_to_replay() -> None:
    from worker.logs import configure_logs

    configure_logs("warning")
    service.collect_garbage_rarely()
    # Leaving by an exception removes the drafts and the scratch files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
