"""Timing, memory, and the rows of the table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

Row = tuple[str, str, str, str, str, str]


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


def faster(work: str, ours: float, rival: str, theirs: float | None, target: float = 0) -> Row:
    goal = f"at least {target:,g}" if target else ""
    if theirs is None:
        return work, duration(ours), f"{rival}: not installed", "", goal, ""
    ratio = theirs / ours
    met = ("yes" if ratio >= target else "NO") if target else ""
    return (
        work,
        duration(ours),
        f"{rival}: {duration(theirs)}",
        f"{ratio:,.{int(ratio < 100)}f} times faster",
        goal,
        met,
    )


def within(work: str, ours: float, rival: str, theirs: float, target: float = 0) -> Row:
    ratio = ours / theirs
    met = ("yes" if ratio <= target else "NO") if target else ""
    return (
        work,
        duration(ours),
        f"{rival}: {duration(theirs)}",
        f"{ratio:.2f} times as long",
        f"at most {target:g}" if target else "",
        met,
    )


def memory(work: str, code: str, target_gb: float) -> Row:
    """The peak resident memory of a new process that runs `code`, imports included."""
    report = "\nprint(next(l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l))"
    if not Path("/proc/self/status").exists():
        return work, "measured on Linux only", "", "", f"under {target_gb:g} GB", ""
    output = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True)
    peak = int(output.stdout.split()[-1]) * 1024 / 1e9
    return (
        work,
        f"{peak:.2f} GB",
        "",
        "",
        f"under {target_gb:g} GB",
        "yes" if peak < target_gb else "NO",
    )


def reference_table(name: str) -> pd.DataFrame | None:
    """A table from the folder that JINAR_REFERENCE_DATA names, if it is set."""
    folder = os.environ.get("JINAR_REFERENCE_DATA")
    return pd.read_csv(Path(folder) / f"{name}.csv") if folder else None


def reference_series(name: str, stand_in: np.ndarray) -> np.ndarray:
    table = reference_table(name)
    return stand_in if table is None else table["count"].to_numpy()
