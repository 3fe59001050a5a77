"""Samples in the format of bench.h, and their medians and ratios."""

import math
from dataclasses import dataclass, field
from statistics import median

OURS = "penstock"
STOCK = "stock"
SKIP_PREFIX = "SKIPPED "


@dataclass
class Row:
    program: str
    name: str
    unit: str
    better: str
    # By subject, then by round.
    samples: dict[str, dict[int, float]] = field(default_factory=dict)

    def subjects(self) -> list[str]:
        """Ours, then stock, then the others as they first appeared."""
        return sorted(self.samples, key=lambda name: (name != OURS, name != STOCK))

    def peers(self) -> list[str]:
        return [name for name in self.subjects() if name != OURS]

    def median(self, subject: str) -> float:
        return median(self.samples[subject].values())

    def spread(self, subject: str) -> float:
        """Half the range of the samples, as a share of their median."""
        values = self.samples[subject].values()
        middle = abs(self.median(subject))
        return (max(values) - min(values)) / 2 / middle if middle else 0.0

    def ratios(self, peer: str) -> list[float]:
        """How many times better we did than `peer`, in each round that both ran."""
        ours, theirs = self.samples.get(OURS, {}), self.samples[peer]
        pairs = [(ours[number], theirs[number]) for number in ours if number in theirs]
        if self.better == "lower":
            pairs = [(their, our) for our, their in pairs]
        return [1.0 if a == b else a / b if b else math.inf for a, b in pairs]

    def ratio(self, peer: str) -> float | None:
        """The median of the rounds' ratios, in which shared noise cancels."""
        ratios = self.ratios(peer)
        return median(ratios) if ratios else None


@dataclass
class Results:
    machine: str
    rows: dict[tuple[str, str], Row] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    def add_line(self, program: str, line: str) -> Row | None:
        """Records one line of a program's output. Raises ValueError on a bad one."""
        if line.startswith(SKIP_PREFIX):
            note = f"{program}: {line.removeprefix(SKIP_PREFIX)}"
            if note not in self.skipped:
                self.skipped.append(note)
            return None
        name, subject, round_text, value_text, unit, better = line.split("\t")
        number, value = int(round_text), float(value_text)
        if better not in ("higher", "lower") or not math.isfinite(value):
            raise ValueError("expected a finite value, and 'higher' or 'lower'")
        row = self.rows.setdefault((program, name), Row(program, name, unit, better))
        if (unit, better) != (row.unit, row.better):
            raise ValueError("the unit or direction differs from the row's")
        rounds = row.samples.setdefault(subject, {})
        if number in rounds:
            raise ValueError("this round was already reported")
        rounds[number] = value
        return row
