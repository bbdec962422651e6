"""The two files that `init` writes."""

import io
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import yaml
from dotenv.parser import parse_stream

from worker.init.setup import EXPORTERS, Setup
from worker.settings.base import PREFIX
from worker.settings.init import InitSettings
from worker.terminal import printable

RULES_FILE = "rules.yaml"
_FIRST_LINE = (
    "# Written by `driftband init`. Each command reads this file in its working directory; see docs/settings.md."
)
_KEPT_LINE = "# Kept from the file that was here:"
_EXAMPLE = {"name": "inlet", "match": "inlet_celsius", "limits": {"max": 40}, "for": "5m"}


def variables(settings: InitSettings, setup: Setup) -> dict[str, str]:
    """By their names without the prefix."""
    chosen = {
        "BOOTSTRAP_SERVERS": settings.bootstrap_servers,
        "APP_ID": settings.app_id,
        "INPUT_TOPICS": ",".join(topic.name for topic in setup.topics),
        "RULES": RULES_FILE,
        "REKEY": "true" if setup.why_rekey else "false",
    }
    return chosen | ({"REKEY_TOPIC": settings.rekey_topic or f"{settings.app_id}.keyed"} if setup.why_merge else {})


def dotenv_text(settings: InitSettings, setup: Setup, before: str) -> str:
    """`before` is the file that was there. What it sets and we do not, such as a login, is kept."""
    comments = {
        "BOOTSTRAP_SERVERS": [f"A login goes in {PREFIX}KAFKA__ variables; see docs/security.md."],
        "APP_ID": ["Names the consumer group, and starts the name of each topic that Driftband writes."],
        "INPUT_TOPICS": list(map(str, setup.topics)),
        "RULES": ["What to watch, and how. A running worker takes up changes to it."],
        "REKEY": [
            f"Samples are first moved to a topic with the right keys. {setup.why_rekey}"
            if setup.why_rekey
            else "Series that are judged together already share a partition."
        ],
        "REKEY_TOPIC": [f"All inputs are merged into one. {setup.why_merge}"],
    }
    chosen, lines = variables(settings, setup), [_FIRST_LINE]
    for name, value in chosen.items():
        lines += ["", *(line for text in comments[name] for line in _comment(text)), f"{PREFIX}{name}={value}"]
    lines += ["", "# A first start reads all that the topics hold. To skip that:", f"# {PREFIX}START_FROM=latest"]
    lines += ["", "# Where `driftband relay` sends pages:", f"# {PREFIX}ALERTMANAGER_URLS=http://alertmanager:9093"]
    kept = "\n".join(_kept(before, {PREFIX + name for name in chosen}))
    return "\n".join(lines + ["", _KEPT_LINE, kept] * bool(kept)) + "\n"


def rules_text(setup: Setup, suggested: Mapping[str, Any] | None = None, why: str = "") -> str:
    exporters = " and ".join(EXPORTERS.get(name, name) for name in setup.presets)
    lines = [
        "# Written by `driftband init`. docs/rules.md has every key, and `driftband rules check` finds mistakes.",
        "",
        f"# The faults that {exporters} can show." if exporters else "# No preset knows the exporters that were found.",
        "# Every other series is watched by the default detector, and for silence.",
        f"presets: [{', '.join(setup.presets)}]",
        "",
        "# For fewer pages from all series, such as one false alarm a series in 90 days:",
        "# defaults:",
        "#   false_alarm_rate: 90d",
        "",
        *_comment(f"{why} To use it, uncomment it." if suggested else "Rules of your own go on top of the presets'."),
        *(f"# {line}" for line in rule_lines(suggested or _EXAMPLE)),
    ]
    return "\n".join(lines) + "\n"


def rule_lines(rule: Mapping[str, Any]) -> list[str]:
    """In ASCII, so that no label can end a comment or steer a terminal."""
    first, *others = yaml.safe_dump(dict(rule), sort_keys=False, width=2**31).splitlines()
    return ["rules:", f"  - {first}", *(f"    {line}" for line in others)]


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 118, break_on_hyphens=False)]


def _kept(before: str, ours: set[str]) -> Iterator[str]:
    """With the user's comments, but not with those of an earlier run."""
    is_users = not before.startswith(_FIRST_LINE)
    for binding in parse_stream(io.StringIO(before)):
        written = binding.original.string.strip()
        if written == _KEPT_LINE:
            is_users = True
        elif (binding.key.upper() not in ours) if binding.key else (written and is_users):
            yield written
