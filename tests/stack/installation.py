import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def plain_environment() -> dict[str, str]:
    """Ours, without what would point a command at the checkout or at other services."""
    kept = ("MHHS_CACHE",)
    return {
        name: value
        for name, value in os.environ.items()
        if name in kept or not name.startswith(("MHHS_", "PYTHONPATH", "PYTHONUNBUFFERED"))
    }


class Installation:
    def __init__(self, folder: Path) -> None:
        venv.create(folder, symlinks=True)
        self.folder = folder
        self.python = folder / "bin" / "python"
        self.mhhs = folder / "bin" / "mhhs"
        (self.packages,) = folder.glob("lib/python*/site-packages")

    def pip_install(self, *arguments: object) -> None:
        pip = [sys.executable, "-m", "pip", "--python", self.python, "--disable-pip-version-check"]
        self.run(*pip, "install", "--quiet", "--no-compile", *arguments)

    def run(self, *command: object) -> str:
        done = subprocess.run(
            list(map(str, command)),
            cwd=self.folder,
            env=plain_environment(),
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
