"""`driftband.incidents`: the worker's engine on arrays, and on pandas."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import orjson
from numpy.typing import ArrayLike
from pydantic import ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource

from detectors.stream import ASSUMED_STEP_MS
from driftband._library.frames import is_pandas, timed
from driftband._library.samples import samples_of_array, samples_of_frame
from schemas import events
from schemas.errors import DriftbandError
from schemas.plan import Plan
from schemas.samples import Samples
from worker.engine.engine import Engine
from worker.settings.detection import DetectionSettings

if TYPE_CHECKING:
    import pandas as pd

Incident = dict[str, Any]
Rules = str | os.PathLike[str] | None

_ROWS = 2**16
"""Samples that the engine gets at once."""
_OPENING = (
    *("series", "metric", "labels", "rule", "cause", "direction"),
    *("value", "expected", "lower", "upper", "summary", "incident"),
)
_LATEST = ("severity", "score", "peak", "action", "parent")
_TIMES = ("started", "opened", "closed")
_FIELDS = (*_OPENING[:1], *_TIMES, "page", *_LATEST[:2], "reason", *_OPENING[1:], *_LATEST[2:])


class _Arguments(DetectionSettings):
    """A call means the same everywhere, so it takes nothing from the environment."""

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: PydanticBaseSettingsSource, *_: Any, **__: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return (init_settings,)


@overload
def incidents(
    values: "pd.Series[Any] | pd.DataFrame",
    timestamps: ArrayLike | None = None,
    *,
    rules: Rules = None,
    detector: str | None = None,
    labels: Sequence[str] | None = None,
    **settings: Any,
) -> "pd.DataFrame": ...


@overload
def incidents(
    values: ArrayLike,
    timestamps: ArrayLike | None = None,
    *,
    rules: Rules = None,
    detector: str | None = None,
    **settings: Any,
) -> list[Incident]: ...


def incidents(
    values: Any,
    timestamps: ArrayLike | None = None,
    *,
    rules: Rules = None,
    detector: str | None = None,
    labels: Sequence[str] | None = None,
    **settings: Any,
) -> "list[Incident] | pd.DataFrame":
    """Return the incidents that the worker would open: a frame for pandas, and otherwise a list of dicts.

    Each column is a series, and `labels` names the columns of a frame that tell its rows apart. `rules` is a rules
    file, or the names of presets. Raises ValueError.
    """
    try:
        plan = _plan(rules, detector, settings)
        if not is_pandas(values):
            if labels is not None:
                raise ValueError("`labels` names columns, so it needs a pandas DataFrame.")
            found = _incidents(samples_of_array(values, timestamps), plan)
            return [_with_times(one, is_timed=timestamps is not None) for one in found]
        rows = timed(values, timestamps)
        found = _incidents(samples_of_frame(rows, labels, plan), plan)
    except DriftbandError as error:
        raise ValueError(str(error)) from None
    import pandas as pd

    frame = pd.DataFrame(found, columns=list(_FIELDS)).astype({"page": bool})
    return frame.assign(**{name: rows.as_given(frame[name]) for name in _TIMES})


def _plan(rules: Rules, detector: str | None, settings: dict[str, Any]) -> Plan:
    shared = {name: settings.pop(name) for name in ("false_alarm_rate", "timezone") if name in settings}
    named = None if rules is None else str(Path(rules).expanduser())
    try:
        return _Arguments(rules=named, detector=detector, detector_settings=settings, **shared).plan()
    except ValidationError as error:
        raise ValueError(" ".join(f"{one['loc'][0]}: {one['msg']}." for one in error.errors())) from None


def _events(samples: Samples, plan: Plan) -> Iterator[events.Event]:
    engine, order = Engine(plan), np.argsort(samples.time_ms, kind="stable")
    for start in range(0, len(order), _ROWS):
        yield from engine.process(samples.select(order[start : start + _ROWS]))
    yield from engine.finish()


def _incidents(samples: Samples, plan: Plan) -> list[Incident]:
    return _gathered(orjson.loads(event.value) for event in _events(samples, plan) if not event.is_regime)


def _gathered(bodies: Iterable[dict[str, Any]]) -> list[Incident]:
    """One entry for all of an incident's events."""
    found: dict[str, Incident] = {}
    for body in bodies:
        if body["type"] == events.OPENED:
            opening = {name: body[name] for name in _OPENING} | {"peak": body["value"], "page": False}
            times = {"started": body["started_ms"], "opened": body["timestamp_ms"]}
            found[body["incident"]] = dict.fromkeys(_FIELDS) | opening | times
        incident = found[body["incident"]]
        incident |= {name: body[name] for name in _LATEST if name in body}
        if body["type"] == events.CLOSED:
            incident |= {"closed": body["timestamp_ms"], "reason": body["reason"]}
        else:
            incident["page"] |= body["severity"] != "info" and "parent" not in body
    return sorted(found.values(), key=lambda incident: incident["opened"])


def _with_times(incident: Incident, is_timed: bool) -> Incident:
    known = {name: incident[name] for name in _TIMES if incident[name] is not None}
    return incident | {
        name: np.datetime64(ms, "ms") if is_timed else ms // ASSUMED_STEP_MS for name, ms in known.items()
    }
