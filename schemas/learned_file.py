"""Reads and writes a learned file. A fault is reported with its line."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from schemas.errors import DriftbandError
from schemas.learned import FEATURES, VERSION, Learned, Weights
from schemas.rules.reader import KeyPath, nearest
from schemas.text import read_text

_REMEDY = "Write the file again with `driftband learn`."
_SHOWN = 5
"""Faults. A file of another shape has one in each weight."""


def read_learned(path: Path) -> Learned:
    """Raises DriftbandError."""
    text = read_text(path)
    plain = _parse(path, text)
    if not isinstance(plain, dict) or "version" not in plain:
        raise DriftbandError(f"{path}:1: this is no learned file, as it has no `version`. {_REMEDY}")
    if isinstance(version := plain["version"], int) and version > VERSION:
        line = _line(_outline(text), ("version",))
        raise DriftbandError(f"{path}:{line}: version {version} is newer than this release reads; upgrade Driftband")
    try:
        return Learned.model_validate(plain)
    except ValidationError as error:
        outline = _outline(text)
        faults = [f"{path}:{_line(outline, one['loc'])}: {_explain(one)}" for one in error.errors()[:_SHOWN]]
        raise DriftbandError("\n".join([*faults, _REMEDY])) from None


def is_learned_file(path: Path) -> bool:
    """As against a rules file, which may be JSON too."""
    try:
        return path.is_file() and "metrics" in json.loads(read_text(path))
    except (RecursionError, TypeError, ValueError):
        return False


def write_learned(learned: Learned) -> bytes:
    """Indented, with each list on one line, so that a change reads well in a diff."""
    return f"{_written(learned.model_dump(mode='json', exclude_defaults=True), '')}\n".encode()


def _written(value: Any, indent: str) -> str:
    if not (isinstance(value, Mapping) and value):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    inner = indent + "  "
    lines = [f"{inner}{_written(key, inner)}: {_written(part, inner)}" for key, part in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _parse(path: Path, text: str) -> Any:
    try:
        plain = json.loads(text)
        json.dumps(plain, ensure_ascii=False).encode()  # No snapshot could hold half of a surrogate pair.
    except json.JSONDecodeError as error:
        raise DriftbandError(f"{path}:{error.lineno}: not valid JSON: {error.msg.lower()}. {_REMEDY}") from None
    except (RecursionError, ValueError):
        raise DriftbandError(
            f"{path}:1: not valid JSON: a name, a number or the nesting is broken. {_REMEDY}"
        ) from None
    return plain


def _outline(text: str) -> yaml.Node | None:
    """JSON is nearly always YAML too, whose parser knows the lines."""
    with suppress(yaml.YAMLError, RecursionError):
        root: yaml.Node | None = yaml.compose(text.replace("\t", " "), yaml.SafeLoader)
        return root
    return None


def _line(node: yaml.Node | None, place: KeyPath) -> int:
    """The line of a part, or of the nearest part around it."""
    line = 1
    for step in place:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int):
            start = node = node.value[step]
        elif isinstance(node, yaml.MappingNode) and (found := [pair for pair in node.value if pair[0].value == step]):
            start, node = found[-1]
        else:
            break
        line = start.start_mark.line + 1
    return line


def _explain(error: ErrorDetails) -> str:
    key = next(part for part in reversed(error["loc"]) if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        return f"unknown key `{key}`; {nearest(key, (Weights if error['loc'][1:] else Learned).model_fields)}"
    if error["type"] == "missing":
        return f"`{key}` is required here"
    if error["type"] in ("too_short", "too_long"):
        return f"`{key}` takes {FEATURES} numbers"
    if error["type"] in ("model_type", "dict_type"):
        return f"`{key}` takes keys and values"
    return f"`{key}` cannot be `{str(error['input'])[:40]}`: {error['msg'].replace('Input', 'it')}"
