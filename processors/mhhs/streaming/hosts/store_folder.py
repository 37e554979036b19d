"""Which folder holds a ledger partition's store. Workers that share a disk hand a store on, and rebuild nothing."""

import fcntl
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def claimed_folder(copies: Path) -> Iterator[Path]:
    """The folder under `copies` that was written last and that no living worker holds, or else a new one.

    There is more than one only after a worker that was paused kept hold of its own. Spare ones are deleted.
    """
    copies.mkdir(parents=True, exist_ok=True)
    with ExitStack() as locks:
        free = [folder for folder in copies.iterdir() if _locked(folder, locks)]
        while not free:
            (new := copies / uuid.uuid4().hex[:8]).mkdir()
            free = [new] if _locked(new, locks) else []
        *spare, latest = sorted(free, key=_written_at)
        for folder in spare:
            shutil.rmtree(folder, ignore_errors=True)
        yield latest


def _locked(folder: Path, locks: ExitStack) -> bool:
    with suppress(BlockingIOError, FileNotFoundError, NotADirectoryError):
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        locks.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return folder.exists()
    return False


def _written_at(folder: Path) -> int:
    return max((file.stat().st_mtime_ns for file in folder.iterdir()), default=0)
