"""What a user asks of a backtest. Each field is named as its flag."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from schemas.errors import DriftbandError
from worker.backtest.labels.patterns import check_pattern
from worker.backtest.outputs import STANDARD_OUTPUT
from worker.backtest.scoring.limits import Limits
from worker.backtest.sources.grouping import Grouping
from worker.backtest.sources.window import Window
from worker.files import FileOptions
from worker.settings.backtest import BacktestSettings
from worker.settings.detection import DetectionSettings


@dataclass(frozen=True, kw_only=True)
class Request:
    """Raises DriftbandError for flags that do not go together."""

    files: Sequence[str] = ()
    topic: str | None = None
    prometheus: str | None = field(default=None, repr=False)
    window: Window = field(default_factory=Window)
    series: Sequence[str] = ()
    kafka: BacktestSettings
    file_options: FileOptions = field(default_factory=FileOptions)
    group_files: Grouping = "auto"
    file_name: str | None = None
    vector: bool = False

    detection: DetectionSettings
    compare: Sequence[str] = ()
    sweep: bool = False
    budget: float | None = None
    known: Path | None = None
    tolerance_ms: int | None = None
    limits: Limits = field(default_factory=Limits)

    events: Path | None = None
    report: Path | None = None
    output_topic: str | None = None
    json: bool = False
    jobs: int = 1

    def __post_init__(self) -> None:
        if bool(self.files) + (self.topic is not None) + (self.prometheus is not None) != 1:
            raise DriftbandError("Name what to replay: either files, or a --topic, or --prometheus.")
        if self.prometheus is not None and not (self.series and self.window.from_ms):
            raise DriftbandError("--prometheus needs series and a start, such as --series node_load1 --from -7d.")
        if not self.files and (self.vector or self.file_name or self.group_files != "auto"):
            raise DriftbandError("--vector, --file-name and --group-files are for files. Otherwise, use --rules.")
        if self.events and self.report and self.events.resolve() == self.report.resolve():
            raise DriftbandError(f"--events and --report both name {self.events}. Give each its own file.")
        if self.json and self.takes_standard_output:
            raise DriftbandError("--json prints to standard output, so --events and --report need files.")
        for pattern in self.series:
            try:
                check_pattern(pattern)
            except ValueError as error:
                raise DriftbandError(f"--series is wrong: {error}.") from None

    @property
    def outputs(self) -> dict[str, Path]:
        return {flag: path for flag, path in (("--events", self.events), ("--report", self.report)) if path}

    @property
    def takes_standard_output(self) -> bool:
        return not {STANDARD_OUTPUT, Path("/dev/stdout")}.isdisjoint(self.outputs.values())
