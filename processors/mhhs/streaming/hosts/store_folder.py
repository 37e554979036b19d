"""What a worker claims in its state folder. Workers that share a disk hand a store on, and rebuild nothing."""

import fcntl
import glob
import os
import shutil
import time
import uuid
from collections.abc import Collection, Iterator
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


@contextmanager
def claimed_identity(identities: Path) -> Iterator[str]:
    """That of a worker that used this disk and is no longer running, or else a new one."""
    identities.mkdir(parents=True, exist_ok=True)
    with ExitStack() as locks:
        while not (own := next((each for each in sorted(identities.iterdir()) if _locked(each, locks)), None)):
            (identities / uuid.uuid4().hex).mkdir()
        yield own.name


class MovedStores:
    """Removes the stores that no worker has held for a while. The wait lets another on the same disk take one over."""

    def __init__(self, folder: Path, wait_s: float) -> None:
        self._folder, self._wait_s = folder, wait_s
        self._free_since_s: dict[Path, float] = {}

    def remove(self, own: Collection[int] | None) -> list[Path]:
        """`own` is this worker's partitions, or None if it does not know them now."""
        before, self._free_since_s, removed = self._free_since_s, {}, []
        kept = {folder_of(self._folder, partition) for partition in own or ()}
        for name in () if own is None else glob.glob("partition-*/*", root_dir=self._folder):  # it survives a race
            copy = self._folder / name
            with ExitStack() as lock:
                if copy.parent not in kept and _locked(copy, lock):
                    self._free_since_s[copy] = before.get(copy, time.monotonic())
                    if time.monotonic() > self._free_since_s[copy] + self._wait_s:
                        shutil.rmtree(copy, ignore_errors=True)
                        removed.append(copy)
        return removed


def folder_of(stores: Path, partition: int) -> Path:
    return stores / f"partition-{partition}"


def _locked(folder: Path, locks: ExitStack) -> bool:
    with suppress(BlockingIOError, FileNotFoundError, NotADirectoryError):
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        locks.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return folder.exists()
    return False


def _written_at(folder: Path) -> int:
    return max((file.stat().st_mtime_ns for file in folder.iterdir()), default=0)
