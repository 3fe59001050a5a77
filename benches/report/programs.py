"""Finds and runs the benchmark programs."""

import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

from .results import Results


def describe_machine() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    processor = model[1] if model else platform.machine()
    return f"{processor}, {len(os.sched_getaffinity(0))} cores"


def find(folder: Path, names: list[str]) -> list[Path]:
    """The programs whose names start with any of `names`, or all of them."""
    found = sorted(p for p in folder.glob("*") if p.is_file() and os.access(p, os.X_OK))
    if not found:
        raise ValueError(f"there are no programs in {folder}")
    for name in names:
        if not any(program.name.startswith(name) for program in found):
            known = ", ".join(program.name for program in found)
            raise ValueError(f"no benchmark is named '{name}'; there are: {known}")
    return [p for p in found if not names or p.name.startswith(tuple(names))]


def run(program: Path, results: Results, label: str) -> None:
    """Adds a program's samples to `results`, and names each row as it starts."""
    started = time.monotonic()
    print(f"{label} {program.name}", file=sys.stderr)
    with subprocess.Popen([program], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        for text in process.stdout:
            line, known = text.rstrip("\n"), len(results.rows)
            try:
                row = results.add_line(program.name, line)
            except ValueError as error:
                results.failed.append(f"{program.name}: bad line {line!r}: {error}")
                continue
            if row is None or len(results.rows) > known:
                elapsed = time.monotonic() - started
                print(
                    f"  {elapsed:4.0f} s  {row.name if row else line}", file=sys.stderr
                )
    if process.returncode:
        results.failed.append(f"{program.name}: exit status {process.returncode}")
