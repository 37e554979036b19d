"""Keeps the data folder of a release's `mhhs up`: `python -m tests.operations.keep_a_folder CHECKOUT`.

Run it once for a release whose formats the next one changes, and never replace what it wrote.
"""

import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

from tests.stack.installation import plain_environment
from tests.stack.up import Up

KEPT = Path(__file__).with_name("kept_folders")
MHHS = Path(sys.executable).with_name("mhhs")
DAY = "2022-01-10"


def main(checkout: Path, folder: Path) -> None:
    """The snapshots hold the II run, and the log before them has gone. The worker's stores also hold the SF run."""
    source = {"PYTHONPATH": str(checkout.resolve() / "processors")}

    def mhhs(*arguments: str) -> None:
        subprocess.run([MHHS, *arguments], cwd=folder, env=plain_environment() | source, check=True)

    mhhs("generate", "input", "--meters=40", f"--day={DAY}", "--run=II", "--no-event")
    with Up(MHHS, folder / "data", "--partitions=2", **source) as up:
        up.ready_line()
        for command in ("settle input --out results", "snapshot", "snapshot", f"trigger {DAY} SF --wait"):
            mhhs(*command.split(), "--kafka", up.kafka)
        up.stop()
    release = tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["version"]
    KEPT.mkdir(exist_ok=True)
    with tarfile.open(KEPT / f"{release}.tar.xz", "x:xz") as tar:
        tar.add(folder / "data", "data", filter=_without_logs_or_owner)


def _without_logs_or_owner(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    is_text_log = member.name.endswith((".log", ".conf")) and not member.name.startswith("data/kafka/data/")
    return None if is_text_log else member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
