"""The flags for `DetectionSettings`. Each defaults to None, which leaves the setting to the environment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from worker.cli.flags import Flags
from worker.cli.help import DETECTION, option

if TYPE_CHECKING:
    from worker.settings.detection import DetectionSettings


def _option(name: str, metavar: str, text: str) -> object:
    return option(DETECTION, metavar, text, name)


Rules = Annotated[str | None, _option("--rules", "FILE", "A rules file, or presets: dcgm,node.")]
Learned = Annotated[str | None, _option("--learned", "FILE", "What `driftband learn` wrote.")]
Detector = Annotated[
    str | None, _option("--detector", "NAME", "calibrated (the default), macs, scs-apca, scs-kmeans or percentile.")
]
FalseAlarmRate = Annotated[
    str | None,
    _option("--false-alarm-rate", "RATE", "Incidents per healthy sample, such as 1e-5, or one in a time, such as 30d."),
]
Timezone = Annotated[str | None, _option("--timezone", "ZONE", "The zone whose days and weeks the series follow.")]
ReorderWindow = Annotated[str | None, _option("--reorder-window", "TIME", "How long a sample waits for earlier ones.")]
Format = Annotated[str | None, _option("--format", "NAME", "The format of the messages. The default is auto.")]


@dataclass(frozen=True, kw_only=True)
class DetectionFlags(Flags):
    rules: Rules = None
    detector: Detector = None
    false_alarm_rate: FalseAlarmRate = None
    timezone: Timezone = None
    reorder_window: ReorderWindow = None
    format: Format = None

    def detection_settings(self, **others: Any) -> "DetectionSettings":
        """Raises DriftbandError."""
        from worker.settings.detection import DetectionSettings

        return DetectionSettings.load(**self.named(DetectionSettings.model_fields) | others)
