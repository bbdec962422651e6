"""Series as `--series` and known incidents name them. A pattern is a series' name or a selector."""

from collections.abc import Sequence

from schemas.samples import Source
from schemas.selectors import NAME, Selector
from schemas.series import series_name
from worker.files.tables.naming import parse_series


class Patterns:
    """Finds the patterns that a series matches, without trying each."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._by_name: dict[str, list[int]] = {}
        self._by_pair: dict[tuple[str, str] | None, list[tuple[int, Selector]]] = {}
        for number, text in enumerate(patterns):
            self._by_name.setdefault(text, []).append(number)
            try:
                selector = Selector.parse(text)
            except ValueError:
                continue
            required = [(each.label, each.value) for each in selector.matchers if each.operator == "=" and each.value]
            self._by_pair.setdefault(required[-1] if required else None, []).append((number, selector))

    def matched_by(self, source: Source) -> set[int]:
        if not self._by_name:
            return set()
        labels = dict(source.labels)
        found = set(self._by_name.get(series_name(source.metric, source.labels), ()))
        for pair in (None, (NAME, source.metric), *source.labels):
            found.update(n for n, selector in self._by_pair.get(pair, ()) if selector.matches(source.metric, labels))
        return found


def check_pattern(text: str) -> str:
    """A name may be any text, but one with braces must be a series or a selector. Raises ValueError."""
    if ("{" in text and not parse_series(text, "")) or not text.strip():
        Selector.parse(text)
    return text
