"""A whole installation in one data folder: Kafka, Redis and the workers, kept running until it is left."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import fields, replace
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import NoReturn, Self

import filelock

from mhhs.errors import InputError, StoredDataError
from mhhs.formats import catalogue
from mhhs.stack import jars
from mhhs.stack.kafka import LocalKafka
from mhhs.stack.process import LOOPBACK, STOP_SECONDS, Child, free_port, port_is_free, require_free, reserve
from mhhs.stack.redis import LocalRedis
from mhhs.stack.supervisor import Supervisor
from mhhs.streaming.settings import Settings, variable

FORMAT_VERSION = 1
USUAL_KAFKA_PORT = 9092
USUAL_REDIS_PORT = 6379
USUAL_CONSOLE_PORT = 8750

_TEND_SECONDS = 0.2
_TOPICS_SECONDS = 180
_FOR_OTHER_SERVICES = ("tls", "sasl_", "redis_")
"""The settings that begin so log in to a cluster elsewhere, and would keep the workers out of this one."""


class LocalStack:
    def __init__(
        self, folder: Path, port: int, workers: int, partitions: int | None, say: Callable[[str], None]
    ) -> None:
        self._folder = folder.absolute()
        self._port, self._partitions, self._say = port, partitions, say
        reserve(port)
        self._redis_port = self._port_for(USUAL_REDIS_PORT)
        self._http_ports = [free_port() if number else self._port_for(USUAL_CONSOLE_PORT) for number in range(workers)]
        self._supervisor = Supervisor(say)
        ignored = {each.name: each.default for each in fields(Settings) if each.name.startswith(_FOR_OTHER_SERVICES)}
        found = Settings.from_environment(kafka=f"{LOOPBACK}:{port}", redis=f"redis://{LOOPBACK}:{self._redis_port}")
        self.settings = replace(found, state_dir=self._folder / "state", **ignored)  # type: ignore[arg-type]

    @property
    def console(self) -> str | None:
        return f"http://{LOOPBACK}:{self._http_ports[0]}/" if self._http_ports else None

    @contextmanager
    def started(self) -> Iterator[Self]:
        """Yields when it can take data. Leaving the block stops the workers, then Redis, then Kafka."""
        with self._claimed_folder(), ExitStack() as running:
            kafka = self._start_servers(running)
            self._create_topics(kafka, running)
            self._start_workers(running)
            yield self

    def keep_running(self) -> NoReturn:
        while True:
            self._tend()

    def _tend(self) -> None:
        time.sleep(_TEND_SECONDS)
        self._supervisor.tend()

    def _port_for(self, usual: int) -> int:
        """The stack on Kafka's usual port takes the other usual ports too, so that commands find it with no options."""
        return usual if self._port == USUAL_KAFKA_PORT and port_is_free(usual) else free_port()

    def _claimed_folder(self) -> AbstractContextManager[object]:
        if self._folder.is_file():
            raise InputError(f"{self._folder} is a file. Give --data a folder.")
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _check_format(self._folder / "mhhs-format")
        try:
            return filelock.FileLock(self._folder / "mhhs.lock").acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(f"another `mhhs up` is using {self._folder}. Stop it, or give --data another.") from None

    def _start_servers(self, running: ExitStack) -> LocalKafka:
        require_free(self._port, "Kafka")
        jars.java()
        if not jars.jar_folder().is_dir():
            self._say(f"Fetching Apache Kafka {jars.KAFKA_VERSION} into {jars.jar_folder()}. This happens once.")
        kafka = LocalKafka(self._folder / "kafka", self._port)
        redis = LocalRedis(self._folder / "redis", self._redis_port)
        self._say(f"Starting Kafka and Redis, with their data in {self._folder}")
        for server in (kafka, redis):
            running.callback(server.stop)
            server.start()
            self._supervisor.watch(server)
        return kafka

    def _create_topics(self, kafka: LocalKafka, running: ExitStack) -> None:
        is_new = not kafka.has_topic(catalogue.topic("ledger").kafka_name(self.settings.prefix))
        enough = max(catalogue.DEFAULT_PARTITIONS, len(self._http_ports)) if is_new else None
        command = self._mhhs("Topics", "topics.log", ["topics", "create"], partitions=self._partitions or enough)
        running.callback(command.kill)
        command.run(_TOPICS_SECONDS, "could not be made")

    def _start_workers(self, running: ExitStack) -> None:
        workers = [
            self._mhhs(f"Worker {n}", f"worker-{n}.log", ["worker"], role=None, http_host=LOOPBACK, http_port=port)
            for n, port in enumerate(self._http_ports, 1)
        ]
        running.callback(_stop_together, workers)
        for worker in workers:
            worker.start()
            self._supervisor.watch(worker)
        while not all(map(_is_ready, self._http_ports)):  # with no limit, as rebuilding a store takes what it takes
            self._tend()

    def _mhhs(self, name: str, log: str, arguments: list[str], **options: object) -> Child:
        """Kafka's client is used only in children: it can hang the process that holds it when its broker stops."""
        values = vars(self.settings) | options
        environment = {variable(each): None if value is None else str(value) for each, value in values.items()}
        return Child(name, [sys.executable, "-P", "-m", "mhhs", *arguments], self._folder / log, environment)


def _check_format(file: Path) -> None:
    found = file.read_text(encoding="utf-8", errors="replace").strip() if file.exists() else ""
    if not found:
        file.write_text(f"{FORMAT_VERSION}\n", encoding="utf-8")
    elif found != str(FORMAT_VERSION):
        raise StoredDataError(
            f"{file.parent} has format version {found:.20}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade mhhs."
        )


def _is_ready(http_port: int) -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection(LOOPBACK, http_port, timeout=5)) as connection:
        connection.request("GET", "/ready")
        return connection.getresponse().status == HTTPStatus.OK
    return False


def _stop_together(workers: list[Child]) -> None:
    """Stopped one by one, each would first take over the partitions of the one before."""
    with ExitStack() as waits:
        for worker in workers:
            worker.send(signal.SIGTERM)
            waits.callback(worker.finish, STOP_SECONDS)
