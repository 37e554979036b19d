"""One real Apache Kafka broker, which is its own KRaft controller, as a local process."""

import json
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path

from mhhs.stack import jars
from mhhs.stack.process import LOOPBACK, Child, free_port, require_free, reserve, write_private

_START_SECONDS = 900
_PROPERTIES = "server.properties"
_STARTED = "Kafka Server started"
_TEN_YEARS_MINUTES = 10 * 366 * 24 * 60

SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "log.dirs": "data",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAIN",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    # By default a stack that is stopped for a week forgets how far it had read, and takes its input in again.
    "offsets.retention.minutes": _TEN_YEARS_MINUTES,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    # A killed broker cannot register again until its old session has run out.
    "broker.session.timeout.ms": 4000,
    "broker.heartbeat.interval.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    "log.segment.delete.delay.ms": 1000,
    "log.index.size.max.bytes": 2**20,
    "num.network.threads": 2,
    "num.io.threads": 4,
}
_JAVA_OPTIONS = (
    "-Xms128m",
    "-Xmx768m",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ssXXX",
)
_QUICK_COMPILER = "-XX:TieredStopAtLevel=1"


class LocalKafka(Child):
    """A broker on loopback that keeps its data in `folder`, and its addresses, from one start to the next.

    Each of `secure_protocols` (SSL, SASL_SSL or SASL_PLAINTEXT) adds a listener of that name. Their certificates and
    users, like any other broker property, go in `settings`. A `brief` broker spends less CPU on compiling itself,
    which suits tests and slows long work.
    """

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        *,
        secure_protocols: Sequence[str] = (),
        settings: Mapping[str, object] | None = None,
        brief: bool = False,
    ) -> None:
        self._folder = folder.absolute()
        self._settings = dict(settings or {})
        self._cluster_id = secrets.token_urlsafe(16)
        self._protocols = {"PLAIN": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | {kind: kind for kind in secure_protocols}
        if port:
            reserve(port)
        self._ports = {listener: free_port() for listener in self._protocols} | ({"PLAIN": port} if port else {})
        self._java = [jars.java(), *_JAVA_OPTIONS, "-cp", jars.class_path()]
        command = [*self._java, *([_QUICK_COMPILER] if brief else []), "kafka.Kafka", _PROPERTIES]
        # It runs in the folder, so that no comma or accent in that path has to pass through Kafka's settings.
        super().__init__("Kafka", command, self._folder / "kafka.log", folder=self._folder)

    @property
    def address(self) -> str:
        return self.address_of("PLAIN")

    def address_of(self, listener: str) -> str:
        return f"{LOOPBACK}:{self._ports[listener]}"

    def has_topic(self, name: str) -> bool:
        return (self._folder / "data" / f"{name}-0").is_dir()

    def start(self) -> None:
        """Start the broker, and return when it takes requests."""
        for port in self._ports.values():
            require_free(port, "Kafka")
        if not (self._folder / "data" / "meta.properties").exists():
            self._format()
        elif not (self._folder / "data" / ".kafka_cleanshutdown").exists():
            self._recover()
        self._start_on(self._ports)

    def _configure(self, ports: Mapping[str, int]) -> None:
        urls = ",".join(f"{name}://{LOOPBACK}:{port}" for name, port in ports.items())
        listeners: dict[str, object] = {
            "listeners": urls,
            "advertised.listeners": urls,
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in self._protocols.items()),
            "controller.quorum.voters": f"1@{LOOPBACK}:{ports['CONTROLLER']}",
        }
        settings = SETTINGS | listeners | self._settings
        lines = [f"{name}={json.dumps(str(value))[1:-1]}\n" for name, value in settings.items()]  # Java escapes alike
        write_private(self._folder / _PROPERTIES, "".join(lines))

    def _start_on(self, ports: Mapping[str, int]) -> None:
        self._configure(ports)
        super().start()
        self.wait_until(lambda: _STARTED in self.output(last_bytes=2**20), _START_SECONDS)

    def _recover(self) -> None:
        """After a kill, a lone broker loads the groups' offsets twice over, and can end up serving half of them.

        So it first starts where no client will find it, and is stopped cleanly.
        """
        self._start_on({listener: free_port() for listener in self._ports})
        self.stop(_START_SECONDS)

    def _format(self) -> None:
        self._configure(self._ports)
        arguments = ["format", f"--cluster-id={self._cluster_id}", f"--config={_PROPERTIES}"]
        command = [*self._java, _QUICK_COMPILER, "kafka.tools.StorageTool", *arguments]
        Child(self.name, command, self.log, folder=self._folder).run(_START_SECONDS, "could not format its data folder")
