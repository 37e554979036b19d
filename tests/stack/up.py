"""`mhhs up` as a user's script would drive it."""

import contextlib
import re
import signal
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from mhhs.stack import free_port
from tests.stack.installation import plain_environment

PATIENCE_SECONDS = 300


class Up:
    def __init__(self, mhhs: Path, data: Path, *options: str, **variables: str) -> None:
        self.data = data
        self.port = free_port()
        self.kafka = f"127.0.0.1:{self.port}"
        self._command = [mhhs, "up", "--data", data, "--port", str(self.port), *options]
        self._environment = plain_environment() | variables
        self.start()

    def start(self) -> None:
        self._out, self._errors = self.data.with_suffix(".out"), self.data.with_suffix(".errors")
        with self._out.open("w") as out, self._errors.open("w") as errors:
            self.process = subprocess.Popen(
                self._command, cwd=self.data.parent, env=self._environment, stdout=out, stderr=errors
            )

    @property
    def said(self) -> str:
        return self._errors.read_text()

    @property
    def console(self) -> str:
        return re.search(r"console at (\S+)", self.ready_line())[1]

    def ready_line(self) -> str:
        self.wait_until(lambda: self._out.read_text().endswith("\n"))
        return self._out.read_text()

    def wait_until(self, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not done():
            assert self.process.poll() is None and time.monotonic() < deadline, self.said
            time.sleep(0.1)

    def children(self, word: str = "") -> list[psutil.Process]:
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                if not word or word in child.cmdline():
                    found.append(child)
        return found

    def stop(self, number: signal.Signals = signal.SIGTERM) -> None:
        """Checks that it ends well, and leaves nothing running."""
        children = self.children()
        self.process.send_signal(number)
        assert self.process.wait(PATIENCE_SECONDS) == 0, self.said
        assert children and not [child for child in children if child.is_running()]
        assert "Traceback" not in self.said

    def __enter__(self) -> "Up":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
