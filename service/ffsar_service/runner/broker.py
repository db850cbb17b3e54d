"""A one-node Apache Kafka on loopback, for trials and tests.

Java runs inside the broker's directory and is given relative paths only, so that no character in the
directory's name has to survive Kafka's configuration syntax. Run as a module, this file is the client that
makes the topics: in a process of its own it needs no event loop of the caller's, its retries stay off the
terminal, and it can be ended even while aiokafka waits for a broker that has died.
"""

import asyncio
import base64
import errno
import fcntl
import os
import re
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Self

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from ffsar_service.errors import UserError
from ffsar_service.runner.kafka_install import KafkaInstall, find_kafka, java_environment

_HOST = "127.0.0.1"
_START_DEADLINE_S = 120.0
_STOP_DEADLINE_S = 8.0
_POLL_S = 0.05
_PROBE_ID = "ffsar-broker-probe"

_DATA = "kafka-data"
_CONFIG = "kafka-config"
_SETTINGS_FILE = f"{_CONFIG}/server.properties"

_JAVA_OPTIONS = (
    "-Xms128m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",  # The optimising compiler would take a core from the service for minutes.
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.net.preferIPv4Stack=true",
)
_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "log.dirs": _DATA,
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "group.initial.rebalance.delay.ms": "0",
    "group.coordinator.append.linger.ms": "0",
    "broker.heartbeat.interval.ms": "500",
    "num.network.threads": "2",
    "num.io.threads": "4",
    "background.threads": "2",
    "socket.send.buffer.bytes": "-1",  # Let the system size the buffers: the default holds six bursts.
    "socket.receive.buffer.bytes": "-1",
    "log.cleaner.dedupe.buffer.size": str(8 << 20),  # The default takes 128 MiB of the heap at once.
}
# Kafka's 3.x downloads use Log4j 1, and everything else Log4j 2. Each finds its file on the class path.
_LOGGING = {
    "log4j2.properties": """\
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=[%d] %p %m (%c)%n
rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
""",
    "log4j.properties": """\
log4j.appender.out=org.apache.log4j.ConsoleAppender
log4j.appender.out.layout=org.apache.log4j.PatternLayout
log4j.appender.out.layout.ConversionPattern=[%d] %p %m (%c)%n
log4j.rootLogger=WARN, out
""",
}
# The shell becomes the program, and leaves a watcher that kills their process group once our end of its
# standard input closes. The system closes that end however we die, kill -9 included.
_TETHER = 'exec 3<&0; (read _ <&3; kill -s KILL 0) & exec "$@" 3<&- </dev/null'


def free_port() -> int:
    """A loopback port that nothing uses at this moment."""
    with socket.socket() as probe:
        probe.bind((_HOST, 0))
        return int(probe.getsockname()[1])


class Broker:
    """Kafka on `port`, with its data and its log (kafka.log) in `directory`.

    Missing `topics` are made with `partitions` partitions, and existing ones are left as they are.
    `properties` add to Kafka's settings or override them. A stopped broker can be started again.
    Brokers that are to form a cluster get one `cluster_id`, and are started at the same time.
    """

    def __init__(
        self,
        directory: Path,
        port: int,
        topics: Sequence[str],
        partitions: int = 4,
        properties: Mapping[str, str] | None = None,
        cluster_id: str | None = None,
    ) -> None:
        if not 1 <= port <= 65535:
            raise UserError(f"The broker's port must be between 1 and 65535, not {port}.")
        if partitions < 1:
            raise UserError(f"A topic needs at least 1 partition, not {partitions}.")
        for topic in topics:
            if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic) or topic in (".", ".."):
                raise UserError(f"{topic!r} is no topic name: use up to 249 letters, digits, '.', '_' and '-'.")
        self.bootstrap = f"{_HOST}:{port}"
        self._directory = directory.absolute()
        self._log_path = self._directory / "kafka.log"
        self._port = port
        self._topics = list(dict.fromkeys(topics))
        self._partitions = partitions
        self._properties = dict(properties or {})
        self._new_cluster_id = cluster_id or base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._java: subprocess.Popen[bytes] | None = None
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def pid(self) -> int:
        """The process id of Java."""
        return self._started().pid

    def start(self) -> None:
        """Return once the topics can be read and a transaction has committed. A failure leaves no process."""
        self.stop()
        with ExitStack() as resources:
            try:
                log = self._claim_directory(resources)
                self._check_port()
                self._write_configuration()
            except OSError as error:
                cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
                raise UserError(f"Cannot keep the broker's data in {self._directory}: {cause}.") from error
            install = find_kafka()
            cluster_id = self._cluster_id() or self._format(install, log)
            self._java = resources.enter_context(self._run_java(install, log, "kafka.Kafka", _SETTINGS_FILE))
            self._await_ready(cluster_id)
            self._resources = resources.pop_all()

    def stop(self) -> None:
        """Ask Kafka to shut down, and kill it if that takes too long. Harmless if it is not running."""
        with self._resources:
            if self._java is not None:
                self._java.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._java.wait(_STOP_DEADLINE_S)

    def kill(self) -> None:
        """End Kafka at once, as a crash would. Harmless if it is not running."""
        self._resources.close()

    def wait(self) -> int:
        """Block until Java ends. Returns its exit status, or minus the signal that killed it."""
        return self._started().wait()

    def _started(self) -> subprocess.Popen[bytes]:
        if self._java is None:
            raise RuntimeError("The broker has not been started.")
        return self._java

    def _claim_directory(self, resources: ExitStack) -> IO[bytes]:
        """Lock the directory and begin a new log, keeping that of the run before."""
        self._directory.mkdir(parents=True, exist_ok=True)
        lock = resources.enter_context((self._directory / "kafka.lock").open("a"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"{self._directory} is in use by another broker. Stop that one, or choose another directory."
            ) from None
        with suppress(FileNotFoundError):
            self._log_path.replace(self._directory / "kafka.previous.log")
        return resources.enter_context(self._log_path.open("ab"))

    def _check_port(self) -> None:
        with socket.socket() as probe:
            # As Kafka does, so that the closed connections of an earlier run do not count as use.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((_HOST, self._port))
            except OSError as error:
                cause = "in use" if error.errno == errno.EADDRINUSE else f"not available ({error.strerror})"
                raise UserError(f"Port {self._port} is {cause}. Choose another port.") from error

    def _write_configuration(self) -> None:
        while (controller_port := free_port()) == self._port:
            pass
        controller = f"{_HOST}:{controller_port}"
        settings = {
            **_SETTINGS,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"PLAINTEXT://{self.bootstrap},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.bootstrap}",
            **self._properties,
        }
        (self._directory / _CONFIG).mkdir(exist_ok=True)
        lines = [f"{name}={_escaped(value)}\n" for name, value in settings.items()]
        (self._directory / _SETTINGS_FILE).write_text("".join(lines))
        for name, text in _LOGGING.items():
            (self._directory / _CONFIG / name).write_text(text)

    def _cluster_id(self) -> str | None:
        """The id under which the directory was formatted, if it was."""
        with suppress(OSError):
            text = (self._directory / _DATA / "meta.properties").read_text(encoding="latin-1")
            if match := re.search(r"^cluster\.id=(\S+)", text, re.MULTILINE):
                return match[1]
        return None

    def _format(self, install: KafkaInstall, log: IO[bytes]) -> str:
        cluster_id = self._new_cluster_id
        command = ("kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", _SETTINGS_FILE)
        with self._run_java(install, log, *command) as java:
            if java.wait() != 0:
                raise self._failure("could not prepare its directory")
        return cluster_id

    @contextmanager
    def _run_java(self, install: KafkaInstall, log: IO[bytes], *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
        class_path = os.pathsep.join([_CONFIG, str(install.libraries / "*")])
        command = [str(install.java), *_JAVA_OPTIONS, "-cp", class_path, *arguments]
        with _tethered(command, log, self._directory, java_environment()) as java:
            yield java

    def _await_ready(self, cluster_id: str) -> None:
        arguments = [self.bootstrap, cluster_id, str(self._partitions), *self._topics]
        deadline = time.monotonic() + _START_DEADLINE_S
        client_log = self._directory / _CONFIG / "client.log"
        with client_log.open("wb") as log, _tethered([sys.executable, "-P", "-m", __name__, *arguments], log) as client:
            while client.poll() is None:
                if (status := self._started().poll()) is not None:
                    raise self._failure(f"stopped while starting (exit status {status})")
                if time.monotonic() > deadline:
                    raise self._failure(f"was not ready after {_START_DEADLINE_S:.0f} s")
                time.sleep(_POLL_S)
        if client.returncode != 0:
            cause = client_log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise UserError(f"Kafka could not be made ready: {cause} (see {self._log_path})")

    def _failure(self, what: str) -> UserError:
        """Quote the root cause of the log's first exception, or else the log's last lines."""
        text = self._log_path.read_text(errors="replace")
        first_error = re.search(r"^\[.*?\] (?:ERROR|FATAL) .*?(?=^\[|\Z)", text, re.MULTILINE | re.DOTALL)
        entry = first_error[0] if first_error else text
        causes = re.findall(r"\w*(?:Exception|Error): .+", entry)
        cause = causes[-1] if causes else " ".join(re.findall(r"^\S.*", entry, re.MULTILINE)[-3:])
        return UserError(f"Kafka {what}: {cause[:500] or 'it gave no cause'} (see {self._log_path})")


def _escaped(value: str) -> str:
    """A value in the ASCII syntax of Java's properties files."""
    return re.sub(
        r"[^ -\[\]-~]+", lambda run: "\\u" + run[0].encode("utf-16-be").hex(" ", 2).replace(" ", "\\u"), value
    )


@contextmanager
def _tethered(
    command: Sequence[str], log: IO[bytes], directory: Path | None = None, environment: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """A child that outlives neither this block nor this process, and gets no signal from the terminal."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _TETHER, "sh", *command],
        cwd=directory,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        start_new_session=True,
    ) as child:
        try:
            yield child
        finally:
            child.kill()
            child.wait()


async def _prepare(bootstrap: str, cluster_id: str, partitions: int, topics: Sequence[str]) -> None:
    """Try until the broker serves. The parent process keeps the deadline."""
    while True:
        try:
            await _make_topics(bootstrap, cluster_id, partitions, topics)
            await _exercise(bootstrap, topics)
        except (KafkaError, OSError):
            await asyncio.sleep(_POLL_S)
        else:
            return


async def _make_topics(bootstrap: str, cluster_id: str, partitions: int, topics: Sequence[str]) -> None:
    admin = AIOKafkaAdminClient(bootstrap_servers=bootstrap)
    try:
        await admin.start()
        if (await admin.describe_cluster())["cluster_id"] != cluster_id:
            sys.exit(f"{bootstrap} is in use by another broker")
        reply = await admin.create_topics([NewTopic(topic, partitions, 1) for topic in topics])
    finally:
        await admin.close()
    for topic, code, message in reply.topic_errors:
        if code not in (0, TopicAlreadyExistsError.errno):
            if for_code(code).retriable:
                raise for_code(code)(message)
            sys.exit(f"it refused the topic {topic}: {message}")


async def _exercise(bootstrap: str, topics: Sequence[str]) -> None:
    """Load both coordinators by a transaction that holds an offset and no message, then ask every leader."""
    async with (
        AIOKafkaProducer(bootstrap_servers=bootstrap, transactional_id=_PROBE_ID) as producer,
        AIOKafkaConsumer(bootstrap_servers=bootstrap) as consumer,
    ):
        async with producer.transaction():
            await producer.send_offsets_to_transaction({TopicPartition("__transaction_state", 0): 0}, _PROBE_ID)
        for topic in topics:
            partitions = await producer.partitions_for(topic)
            await consumer.end_offsets([TopicPartition(topic, partition) for partition in partitions])


if __name__ == "__main__":
    asyncio.run(_prepare(sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4:]))
