"""What reading met beside samples, and that in lines for the user."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from schemas.samples import Samples
from worker.files.batch import FileBatch

EXAMPLES = 5
"""Enough to see what the faults have in common, without pushing the result off the screen."""


@dataclass(slots=True)
class Tally:
    skipped: Counter[str] = field(default_factory=Counter)
    malformed: int = 0
    examples: list[str] = field(default_factory=list)
    """The first malformed records, each with its position."""
    notes: list[str] = field(default_factory=list)

    def count(self, samples: Samples, where: Callable[[int], str]) -> None:
        self.skipped += samples.skipped
        self.malformed += len(samples.rejected)
        shown = samples.rejected[: EXAMPLES - len(self.examples)]
        self.examples += [f"{where(rejection.record)}: {rejection.detail}" for rejection in shown]

    def take(self, batch: FileBatch) -> Samples:
        """Count a batch, and hand its samples on."""
        self.count(batch.samples, batch.where)
        self.notes += batch.notes
        return batch.samples

    def add(self, other: "Tally") -> None:
        self.skipped += other.skipped
        self.malformed += other.malformed
        self.examples = (self.examples + other.examples)[:EXAMPLES]
        self.notes += other.notes

    def lines(self) -> list[str]:
        lines = self.notes[:EXAMPLES]
        if len(self.notes) > EXAMPLES:
            lines.append(f"... and {len(self.notes) - EXAMPLES:,} more like these.")
        return lines + skipped_lines(dict(self.skipped.most_common())) + malformed_lines(self.malformed, self.examples)


def skipped_lines(skipped: Mapping[str, int]) -> list[str]:
    skips = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    return [f"Skipped: {skips}."] if skips else []


def malformed_lines(count: int, examples: Sequence[str]) -> list[str]:
    return [f"Malformed: {count:,}, starting with", *(f"  {example}" for example in examples)] if count else []
