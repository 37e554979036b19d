"""Child processes that never outlive the process that started them, and loopback ports for them to listen on."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from mhhs.errors import ServiceError

LOOPBACK = "127.0.0.1"
STOP_SECONDS = 30.0

# Below the range that the system gives to outgoing connections, one of which could take a stopped server's port.
_SPARE_PORTS = range(20_000, 32_000)
_MOST_RESERVED = 128
_LOG_ROLL_BYTES = 50_000_000
_LOG_TAIL_BYTES = 4_000

# The guard joins the child's process group and reads a pipe that only we hold. However we end, even by kill -9, the
# pipe closes and the guard kills the group.
_GUARD = ("/bin/sh", "-c", "read _; kill -s KILL 0")

_reserved: deque[socket.socket] = deque()


class Child:
    """A command with its output in a log file. It can be started again after it has stopped or died.

    It has our environment as amended by `environment`, where None removes a variable. As a context manager, it runs
    for the length of the block.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str | None] | None = None,
        folder: Path | None = None,
    ) -> None:
        self.name = name
        self.log = log
        self._command = command
        amended = {**os.environ, **(environment or {})}
        self._environment = {name: value for name, value in amended.items() if value is not None}
        self._cwd = folder
        self._process: subprocess.Popen[bytes] | None = None
        self._guard: subprocess.Popen[bytes] | None = None
        self._log_start = 0

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def exit_status(self) -> int | None:
        """How the last start ended, negative for a signal."""
        return self._process.poll() if self._process else None

    def start(self) -> None:
        self.kill()
        self.log.parent.mkdir(parents=True, exist_ok=True)
        if self.log.exists() and self.log.stat().st_size > _LOG_ROLL_BYTES:
            self.log.replace(self.log.with_suffix(".old.log"))
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._process = subprocess.Popen(
                self._command,
                cwd=self._cwd,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )
            with contextlib.suppress(PermissionError):  # the child has ended already, and its group with it
                self._guard = subprocess.Popen(
                    _GUARD, stdin=subprocess.PIPE, stdout=log, stderr=log, process_group=self._process.pid
                )

    def run(self, seconds: float, failing: str) -> None:
        """Run the command to its end. `failing` says what it means if that is not a success."""
        self.start()
        self.finish(seconds)
        if self.exit_status:
            raise self.failure(failing)

    def wait_until(self, ready: Callable[[], bool], seconds: float) -> None:
        """Wait for the child to be of use. One that dies or takes too long is an error, and is not left running."""
        deadline = time.monotonic() + seconds
        try:
            while not ready():
                if not self.running:
                    raise self.failure("stopped as it was starting")
                if time.monotonic() > deadline:
                    raise self.failure(f"was not ready after {seconds:.0f} seconds")
                time.sleep(0.1)
        except BaseException:
            self.kill()
            raise

    def send(self, number: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(number)

    def stop(self, seconds: float = STOP_SECONDS) -> None:
        """Ask the child to end, and kill it if it has not done so in time."""
        self.send(signal.SIGTERM)
        self.finish(seconds)

    def finish(self, seconds: float) -> None:
        """Wait for the child to end by itself, and kill it if it has not done so in time."""
        try:
            if self._process:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(seconds)
        finally:
            self.kill()

    def kill(self) -> None:
        """End the child, and anything that it started, as `kill -9` does."""
        if self._guard:
            self._guard.communicate()
            self._guard = None
        if self._process:
            self._process.kill()
            self._process.wait()

    def output(self, last_bytes: int = _LOG_TAIL_BYTES) -> str:
        """The end of what the child has written since it last started."""
        with self.log.open("rb") as log:
            log.seek(max(self._log_start, self.log.stat().st_size - last_bytes))
            return log.read().decode(errors="replace")

    def failure(self, what: str) -> ServiceError:
        """With the last line of output that is not part of a stack trace, which is usually the cause."""
        lines = [line for line in self.output().splitlines() if line[:1].strip()]
        return ServiceError(f"{self.name} {what} ({lines[-1] if lines else 'no output'}). Its log is {self.log}.")


def port_is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def reserve(port: int) -> bool:
    """Keep `free_port`, in any process, off a port whose server is yet to start. False if it is reserved already.

    The mark is the UDP port of the same number, which no server of ours needs, and which is freed however we end.
    """
    if port not in _SPARE_PORTS:
        return True
    mark = socket.socket(type=socket.SOCK_DGRAM)
    try:
        mark.bind((LOOPBACK, port))
    except OSError:
        mark.close()
        return False
    _reserved.append(mark)
    if len(_reserved) > _MOST_RESERVED:
        _reserved.popleft().close()
    return True


def free_port() -> int:
    for port in random.SystemRandom().sample(_SPARE_PORTS, 200):
        if reserve(port) and port_is_free(port):
            return port
    raise ServiceError(f"no port from {_SPARE_PORTS.start} to {_SPARE_PORTS.stop} is free on {LOOPBACK}.")


def require_free(port: int, wanted_by: str) -> None:
    if not port_is_free(port):
        raise ServiceError(
            f"{wanted_by} cannot listen on {LOOPBACK}:{port}. Stop what is using that port, or choose another."
        )


def write_private(path: Path, text: str) -> None:
    """Write settings that may hold a password, for the owner's eyes only."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(mode=0o600)
    path.write_text(text, encoding="utf-8")
