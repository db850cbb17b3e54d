"""Granules that land in a folder, and an ingest whose Kafka is a list and whose clock the test sets."""

import asyncio
import shutil

from ffsar_schemas import Burst, decode_input
from ffsar_service.config import Inputs, Settings
from ffsar_service.inputs import PassReading, plan_passes
from ffsar_service.operations.ingest.intake import IntakeOptions, open_intake
from ffsar_service.operations.ingest.service import Ingest
from ffsar_service.operations.sending import Routing
from tests.support.bursts import as_messages
from tests.support.l1a import L1A
from tests.support.mending import assert_as_unbroken, events_of

# The echoes of a lone point are mostly dark, and the check would search them all.
READING = Settings(coastline="none", check_echoes=False)
SETTINGS = Settings()
ROWS = [(first, first + 300) for first in range(0, 1800, 300)]


def cut(source, folder, rows):
    """A granule for each range of rows. Their names tell nothing of their order."""
    return [L1A(source).take(slice(*span)).write(folder / f"{(7 * n + 3) % 101}-{n}.nc") for n, span in enumerate(rows)]


def bursts_in(*paths):
    """What `process` reads of these files."""
    passes = plan_passes(paths, READING).passes
    return [burst for planned in passes for burst in as_messages(PassReading(planned))]


def times(bursts):
    return [burst.time_tai_ns for burst in bursts]


def assert_whole(station, bursts, **options):
    station.run(25)
    assert_as_unbroken(events_of(station.log, SETTINGS), bursts, SETTINGS, **options)


class Crash(BaseException):
    pass


class Station:
    def __init__(self, folder, wait_s=10.0, state="state.sqlite", reading=READING, **selection):
        self.folder, self._state, self._reading = folder / "in", str(folder / state), reading
        self.folder.mkdir()
        self._options, self._inputs = IntakeOptions(self._state, wait_s, 1.0), Inputs([self.folder], **selection)
        #: The messages that Kafka has.
        self.log = []
        self.now_s = 1e9
        #: Called before each message is sent.
        self.before_each = lambda: None
        self._intake = None
        self.restart()

    def restart(self):
        self.close()
        self._intake = open_intake(self._inputs, self._reading, self._options)
        self.ingest = Ingest(self._reading, self._intake, Routing(), lambda: self.now_s)
        self._planner = self.ingest.new_planner()

    def close(self):
        if self._intake:
            self._intake.ledger.close()

    def land(self, *paths, name=None):
        for path in paths:
            shutil.copyfile(path, self.folder / (name or path.name))

    def run(self, seconds=3.0):
        """Let that time pass, in steps of a second."""

        async def send(messages, _partition):
            for message in messages:
                self.before_each()
                self.log.append(decode_input(message.value))

        async def go():
            for _ in range(round(seconds)):
                self.now_s += 1.0
                while await self.ingest.step(self._planner, send):
                    pass

        asyncio.run(go())

    def crash_after(self, messages):
        """Within the next run, or not at all."""
        limit = len(self.log) + messages

        def crash():
            if len(self.log) >= limit:
                self.before_each = lambda: None
                raise Crash

        self.before_each = crash

    def metric(self, name, **labels):
        return self.ingest.metrics.registry.get_sample_value(f"ffsar_ingest_{name}", labels)

    @property
    def bursts(self):
        return [message for message in self.log if isinstance(message, Burst)]

    @property
    def ends(self):
        return [message.pass_id for message in self.log if not isinstance(message, Burst)]
