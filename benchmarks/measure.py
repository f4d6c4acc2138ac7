"""Timing, memory, and the rows of the table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

Row = tuple[str, str, str, str, str, str]
"""The work, jinar's figure, what stands beside it, their ratio, the target, and whether it is met."""

Run = dict[str, float]
"""A sampler's least effective sample size, "ess", and its "seconds"."""


def seconds(work: Callable[[], object], repeats: int = 5, warm: bool = True) -> float:
    """The best of several runs, after one that compiles."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], object], repeats: int = 15) -> np.ndarray:
    """The median time of each, run in turn, so that a close ratio survives a machine's moods."""
    times = [[seconds(work, 1, warm=False) for work in works] for _ in range(1 + repeats)]
    return np.median(times[1:], axis=0)


def fresh_seconds(code: str) -> float:
    return seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True), repeats=3)


def duration(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:,.{2 if value < 100 else 0}f} s"


def row(
    work: str, ours: str, beside: str = "", ratio: str = "", goal: str = "", met: bool | None = None
) -> Row:
    """The last cell is empty without a goal, or if the goal could not be checked."""
    verdict = "" if not goal or met is None else "yes" if met else "NO"
    return work, ours, beside, ratio, goal, verdict


def print_table(title: str, rows: Iterable[Row]) -> None:
    print(f"\n## {title}\n\n| Work | jinar | Beside | Ratio | Target | Met |\n" + "|---" * 6 + "|")
    for cells in rows:
        print("| " + " | ".join(cells) + " |", flush=True)


def faster(work: str, ours: float, rival: str, theirs: float | None, target: float = 0) -> Row:
    goal = f"at least {target:,g}" if target else ""
    if theirs is None:
        return row(work, duration(ours), f"{rival}: not installed", goal=goal)
    ratio = float(theirs / ours)
    said = f"{ratio:,.{(ratio < 100) + (ratio < 3)}f} times as fast"
    return row(work, duration(ours), f"{rival}: {duration(theirs)}", said, goal, ratio >= target)


def within(work: str, ours: float, rival: str, theirs: float, target: float = 0) -> Row:
    ratio, goal = ours / theirs, f"at most {target:g}" if target else ""
    said = f"{ratio:.2f} times as long"
    return row(work, duration(ours), f"{rival}: {duration(theirs)}", said, goal, ratio <= target)


def efficiency(work: str, ours: Run, rival: str, theirs: Run | None, target: float = 0) -> Row:
    def cell(run: Run) -> str:
        return f"ESS {run['ess']:,.0f} in {run['seconds']:.1f} s"

    goal = f"at least {target:g}" if target else ""
    if theirs is None:
        return row(work, cell(ours), f"{rival}: not installed", goal=goal)
    ratio = ours["ess"] / ours["seconds"] / (theirs["ess"] / theirs["seconds"])
    said = f"{ratio:.2f} times the ESS a second"
    return row(work, cell(ours), f"{rival}: {cell(theirs)}", said, goal, ratio >= target)


def memory(work: str, code: str, target_gb: float) -> Row:
    """The peak resident memory of a new process that runs `code`, imports included."""
    report = "\nprint(next(l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l))"
    goal = f"under {target_gb:g} GB"
    if not Path("/proc/self/status").exists():
        return row(work, "measured on Linux only", goal=goal)
    output = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True)
    peak = int(output.stdout.split()[-1]) * 1024 / 1e9
    return row(work, f"{peak:.2f} GB", goal=goal, met=peak < target_gb)


def reference_table(name: str) -> pd.DataFrame | None:
    """A table from the folder that JINAR_REFERENCE_DATA names, if it is set."""
    folder = os.environ.get("JINAR_REFERENCE_DATA")
    return pd.read_csv(Path(folder) / f"{name}.csv") if folder else None


def reference_series(name: str, stand_in: np.ndarray) -> np.ndarray:
    table = reference_table(name)
    return stand_in if table is None else table["count"].to_numpy()
