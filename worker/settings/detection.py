"""The settings that decide the events, shared by the worker and the backtest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import structlog
from pydantic import Field, field_validator

from schemas.durations import Duration, format_duration
from schemas.errors import DriftbandError
from schemas.formats import FORMATS
from schemas.learned_file import read_learned
from schemas.plan import Plan
from schemas.rules.checks import check_together, python_patterns
from schemas.rules.model import NO_DETECTOR, RuleOptions, RulesFile
from schemas.rules.reader import PRESETS, Document, Fault, KeyPath, nearest, read_rules
from worker.engine.rules.rulebook import merge
from worker.logs import configure_logs
from worker.settings.base import Settings

REKEYED_WINDOW = "30s"
"""Mends the disorder that the rekey step's merge leaves, which is some seconds."""


class DetectionSettings(Settings):
    rules: str | None = None
    """A rules file, or the names of presets with commas between them."""
    learned: str | None = None
    """A file that `driftband learn` wrote."""
    detector: str | None = None
    detector_settings: dict[str, Any] = Field(default_factory=dict)
    false_alarm_rate: float | str | None = Field(None, union_mode="left_to_right")
    timezone: str | None = None
    reorder_window: Duration | None = None
    format: str = "auto"
    idle_limit: Duration = Field("24h", gt=0, validate_default=True)
    max_series: int = Field(1_000_000, gt=0)

    @field_validator("format")
    @classmethod
    def _known_format(cls, name: str) -> str:
        if name not in FORMATS:
            raise ValueError(f"unknown format `{name}`; {nearest(name, FORMATS)}")
        return name

    @property
    def files(self) -> list[str]:
        """Those that `plan` may read."""
        return [name for name in (self.rules, self.learned) if name]

    def plan(self, rekeyed: bool = False) -> Plan:
        """Read and check both files. These settings outrank the rules' `defaults`. Raises DriftbandError."""
        document = self._document()
        defaults = self._checked_defaults(document, rekeyed)
        presets = [read_rules(PRESETS[name]) for name in dict.fromkeys(document.content.presets)]
        check_together(presets, document)
        for warning in python_patterns(document):
            if not structlog.is_configured():
                configure_logs()
            structlog.get_logger().warning(warning)
        derive = [entry for one in (*presets, document) for entry in one.content.derive]
        learned = read_learned(Path(self.learned)) if self.learned else None
        return Plan.model_validate(
            {
                "format": self.format,
                "idle_limit": format_duration(self.idle_limit),
                "max_series": self.max_series,
                "defaults": defaults,
                "preset_rules": [rule for preset in presets for rule in preset.content.rules],
                "rules": document.content.rules,
            }
            | ({"derive": derive} if derive else {})
            | ({"learned": learned} if learned else {})
        )

    def _checked_defaults(self, document: Document, rekeyed: bool) -> RuleOptions:
        """Also checks each rule's detector under them."""
        import detectors  # Slow, as it loads the compiler.

        built_in = RuleOptions.model_validate({"reorder_window": REKEYED_WINDOW} if rekeyed else {})
        written = merge([RuleOptions(detector=detectors.DEFAULT), built_in, document.content.defaults])
        document.refuse(_detector_faults(("defaults",), written, document.content.defaults))
        defaults = merge([written, self._as_layer()])
        for _, message in _detector_faults((), defaults, self._as_layer()):
            raise DriftbandError(f"The detector's settings are wrong: {message}")
        document.refuse(
            fault
            for index, rule in enumerate(document.content.rules)
            for fault in _detector_faults(("rules", index), merge([defaults, rule]), rule)
        )
        return defaults

    def _document(self) -> Document:
        if self.rules is None:
            return Document(Path())
        names = tuple(name.strip() for name in self.rules.split(","))
        if PRESETS.keys() >= set(names) and not Path(self.rules).is_file():
            return Document(PRESETS[names[0]], RulesFile(presets=names))
        if not Path(self.rules).exists():
            unknown = next(name for name in names if name not in PRESETS)
            raise DriftbandError(
                f"There is no rules file `{self.rules}`{f', and no preset `{unknown}`' if names[1:] else ''}. "
                f"Name a YAML file, or presets with commas between them: {', '.join(PRESETS)}."
            )
        return read_rules(Path(self.rules))

    def _as_layer(self) -> RuleOptions:
        fields = self.model_dump(include={"detector", "false_alarm_rate", "timezone"}, exclude_none=True)
        if self.reorder_window is not None:
            fields["reorder_window"] = format_duration(self.reorder_window)
        return RuleOptions.model_validate(fields | {"settings": self.detector_settings})


def _detector_faults(place: KeyPath, merged: RuleOptions, own: RuleOptions) -> Iterator[Fault]:
    """A fault is placed at the key that its message names first."""
    from detectors import DETECTORS
    from worker.engine.verdicts.detector_bank import detector_for

    if merged.detector == NO_DETECTOR:
        if merged.vector:
            yield (*place, "vector"), "a vector needs a detector"
        return
    if merged.detector not in DETECTORS:
        known = [*DETECTORS, NO_DETECTOR]
        yield (*place, "detector"), f"unknown detector `{merged.detector}`; {nearest(merged.detector, known)}"
        return
    try:
        detector_for(merged, len(merged.vector.metrics) if merged.vector else 1)
    except ValueError as error:
        keys = [("settings", key) for key in own.settings] + [("false_alarm_rate",), ("timezone",)]
        named = sorted((str(error).find(key[-1]), key) for key in keys if key[-1] in str(error))
        yield (*place, *(named[0][1] if named else ("settings",))), str(error)
