"""A disk cache of compiled programs, for the command line only.

JAX runs whatever is in its cache folder, and a program built for one CPU can crash another.
So the folder is private to the user, and named after the CPU.
"""

import contextlib
import hashlib
import os
import platform
from pathlib import Path

DAMAGE = "Error reading persistent compilation cache entry"
"""How JAX's warning starts. It then compiles afresh, but leaves the entry as it is."""


def enable() -> None:
    """Turn the cache on if a safe folder can be had. Without one, runs only take longer."""
    import jax

    with contextlib.suppress(OSError):
        (folder := _folder()).mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if not hasattr(os, "getuid") or (
            status.st_uid == os.getuid() and not status.st_mode & 0o022
        ):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def clear() -> None:
    with contextlib.suppress(OSError):
        for entry in _folder().glob("*-cache"):
            entry.unlink()


def _folder() -> Path:
    import jax
    import platformdirs

    facts = [platform.machine(), jax.__version__]
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        facts += sorted(
            {line for line in lines if line.startswith(("model name", "flags", "Features"))}
        )
    except OSError:
        facts.append(platform.processor())
    root = os.environ.get("JINAR_CACHE_DIR") or platformdirs.user_cache_dir("jinar")
    machine = hashlib.sha256("\n".join(facts).encode()).hexdigest()[:16]
    return Path(root) / f"xla-{machine}"
