"""This tree and the last release, each in a process that does a piece of work when asked.

The release comes from git, so this needs a clone.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

RELEASE, NAME = "4956584", "0.2.0"
ROOT = Path(__file__).parents[1]

Worker = Callable[[str], Any]
"""Gives the value of an expression."""

# By default glibc returns freed memory at thresholds that follow a process's history. The page
# faults then make two processes of the same code differ by up to a fifth, turn after turn.
_STEADY_ALLOCATOR = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_TOP_PAD_": str(2**26),
}

_BEFORE = """
import json, sys
from pathlib import Path
import numpy as np
import jinar
from benchmarks import measure

assert Path(jinar.__file__).is_relative_to(Path.cwd())
folder, quiet = Path(sys.argv[1]), {"progress": False}

def shared(name, make):
    # The same array in both trees, whose seeded draws differ.
    if not (path := folder / f"{name}.npy").exists():
        np.save(path, make())
    return np.load(path)

def timed(work):
    return measure.seconds(work, 1, warm=False)
"""
_AFTER = """
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
"""


@contextlib.contextmanager
def workers(setup: str) -> Iterator[list[Worker]]:
    """Ours and the release's, once each has run `panels` and the code `setup`."""
    setup = (ROOT / "benchmarks" / "panels.py").read_text("utf-8") + setup
    with (
        checkout() as old,
        tempfile.TemporaryDirectory() as folder,
        contextlib.ExitStack() as stack,
    ):
        yield [stack.enter_context(_worker(tree, setup, folder)) for tree in (ROOT.resolve(), old)]


@contextlib.contextmanager
def checkout() -> Iterator[Path]:
    """The release's tree, in a folder of its own."""
    with tempfile.TemporaryDirectory() as old:
        tree = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", old], input=tree.stdout, check=True)
        yield Path(old).resolve()


def in_turns(both: list[Worker], work: str) -> np.ndarray:
    """Of an expression that gives its own seconds: the medians over three turns or ten
    seconds, whichever is more. The workers swap who goes first.
    """
    for ask in both:
        ask(work)
    times, end = [], time.monotonic() + 10
    while len(times) < 3 or time.monotonic() < end:
        order = slice(None, None, -1 if len(times) % 2 else 1)
        times.append([ask(work) for ask in both[order]][order])
    return np.median(times, axis=0)


@contextlib.contextmanager
def _worker(tree: Path, setup: str, folder: str) -> Iterator[Worker]:
    with (
        subprocess.Popen(
            [sys.executable, "-c", _BEFORE + setup + _AFTER, folder],
            cwd=tree,
            env=os.environ | _STEADY_ALLOCATOR | {"PYTHONPATH": str(tree)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):

        def ask(work: str) -> Any:
            print(work, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        ask("0")  # its data are ready
        yield ask
