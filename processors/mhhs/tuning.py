"""Settings of the whole process. The command and its helpers make them, and the library leaves them to its caller."""

import ctypes
import gc
import os
import sys

_GLIBC = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 128 << 20),
    "MALLOC_MMAP_THRESHOLD_": (-3, 32 << 20),
    "MALLOC_ARENA_MAX": (-8, 1),  # so that a thread can use the memory that another has freed
}
"""The arguments of `mallopt`, by the variable that sets the same thing."""


def tune_process() -> None:
    """Before NumPy and Polars are imported. Whatever the environment sets is left as it is."""
    # Freed memory would go back to the system at once, and a fifth of the time on faulting it in again.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:5000,narenas:1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would spin on starting, and nothing uses them
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for name, (option, value) in _GLIBC.items():
            if name not in os.environ:
                mallopt(option, value)
    # A batch is many short-lived objects with no cycles, which the collector would walk again and again.
    gc.set_threshold(200_000)
