"""The results as text, for a terminal and as Markdown."""

import math
from itertools import groupby

from .results import OURS, Results, Row

LEGEND = (
    "Each figure is a median, ± half the range of its rounds. Each ratio is the median "
    "of the rounds' ratios; above 1× Penstock is better."
)


def number(value: float) -> str:
    """Three significant digits, or all the digits before the point."""
    if value == 0:
        return "0"
    decimals = 2 - math.floor(math.log10(abs(float(f"{value:.3g}"))))
    return f"{value:,.{min(max(decimals, 0), 6)}f}"


def times(ratio: float | None) -> str:
    if ratio is None:
        return ""
    return "∞" if ratio == math.inf else f"{number(ratio)}×"


def _spread(row: Row, subject: str) -> str:
    return f"±{row.spread(subject):.0%}" if len(row.samples[subject]) > 1 else ""


def _notes(results: Results) -> list[str]:
    skipped = [f"SKIPPED {note}" for note in results.skipped]
    return skipped + [f"FAILED {note}" for note in results.failed]


def terminal(results: Results) -> str:
    lines = [results.machine, LEGEND]
    for program, rows in groupby(results.rows.values(), lambda row: row.program):
        lines += ["", f"==== {program}"]
        for row in rows:
            lines.append(f"{row.name} ({row.unit}; {row.better} is better)")
            for name in row.subjects():
                ratio = "" if name == OURS else times(row.ratio(name))
                figure = f"{number(row.median(name)):>10} {_spread(row, name):<6}"
                lines.append(f"    {name:<28}{figure}{ratio:>8}".rstrip())
    return "\n".join([*lines, "", *_notes(results)])


def _cell(row: Row, subject: str) -> str:
    if subject not in row.samples:
        return ""
    figure = f"{number(row.median(subject))} {_spread(row, subject)}".rstrip()
    ratio = "" if subject == OURS else times(row.ratio(subject))
    return f"{figure} (**{ratio}**)" if ratio else figure


def markdown(results: Results) -> str:
    lines = [f"{results.machine}. {LEGEND}"]
    for program, group in groupby(results.rows.values(), lambda row: row.program):
        rows = list(group)
        subjects = list(dict.fromkeys(name for row in rows for name in row.subjects()))
        table = [
            ["Workload", "Unit", *subjects],
            ["---", "---", *["--:"] * len(subjects)],
        ]
        table += [
            [row.name, row.unit, *(_cell(row, name) for name in subjects)]
            for row in rows
        ]
        lines += ["", f"### {program}", ""]
        lines += [f"| {' | '.join(cells)} |" for cells in table]
    return "\n".join([*lines, "", *(f"- {note}" for note in _notes(results))]) + "\n"
