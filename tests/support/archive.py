"""What the workers would publish of small bursts, and an archive that is fed with it without a broker."""

import asyncio
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import netCDF4
import numpy as np

from ffsar_schemas import EndMarker, PassEnd, PassStart, encode
from ffsar_service.config import Settings
from ffsar_service.operations.archive.archive import Archive, locked, opened_state
from ffsar_service.operations.archive.join import Pair
from ffsar_service.operations.archive.request import Request
from ffsar_service.operations.archive.tally import Tally
from ffsar_service.output.destination import Destination
from ffsar_service.output.writer import RecordWriter
from ffsar_service.records.columns import Records
from ffsar_service.records.messages import from_messages
from ffsar_service.stream.engine import Engine
from ffsar_service.stream.processor import Processor
from tests.support.bursts import accept, make_burst
from tests.support.commands import read_variables
from tests.support.messages import to_messages

#: Bursts. They span 6.1 s, from 06:12:43.003 UTC on 8 May 2025.
WHOLE = range(480)


@cache
def _published(numbers, aperture_s, retracker, rate_hz):
    settings = Settings(aperture_s=aperture_s, retracker=retracker, posting_rate_hz=rate_hz)
    processor = Processor(settings)
    for number in numbers:
        accept(processor, make_burst(number, cycle_number=126, relative_orbit=19))
    processor.accept(EndMarker(pass_id="one"))
    outputs = []
    for output in Engine(settings).compute(processor.take()[0]):
        if isinstance(output, Records):
            outputs += to_messages(output)
        elif isinstance(output, PassStart | PassEnd):
            outputs.append((output, output))
    return outputs


def published(
    pass_id,
    numbers=WHOLE,
    *,
    mends=None,
    later_s=0,
    east_deg=0,
    aperture_s=0.4,
    retracker="ocog",
    rate_hz=20,
    **changes,
):
    """A pass of the bursts with these numbers, as pairs of messages for the waveforms and the parameters."""

    def changed(message):
        own = {"mends": mends} if isinstance(message, PassStart) else {}
        if hasattr(message, "time_tai_ns"):
            own = {name: getattr(message, name) + later_s * 10**9 for name in ("time_tai_ns", "time_utc_ns")}
            own["longitude_deg"] = message.longitude_deg + east_deg
        known = {name: value for name, value in changes.items() if hasattr(message, name)}
        return message.model_copy(update={"pass_id": pass_id} | own | known)

    return [tuple(map(changed, pair)) for pair in _published(tuple(numbers), aperture_s, retracker, rate_hz)]


def as_process_writes(path, *passes):
    with RecordWriter(Destination(path, is_folder=False)) as writer:
        for waveform, parameters in (pair for pairs in passes for pair in pairs):
            writer.add(waveform if waveform.type.startswith("pass") else from_messages(waveform, parameters))
        writer.finish()
    return path


def attributes(path):
    with netCDF4.Dataset(path) as dataset:
        return vars(dataset)


def names_in(folder):
    return sorted(path.name for path in folder.glob("*.nc"))


def assert_holds_exactly(paths, expected_path):
    """The files together have each record and each second of the other once, with every value."""
    parts, expected = [read_variables(path) for path in paths], read_variables(expected_path)
    orders = {
        is_1hz: np.concatenate([part["time_tai_ns" + "_1hz" * is_1hz] for part in parts]).argsort()
        for is_1hz in (False, True)
    }
    assert all(part.keys() == expected.keys() for part in parts)
    for name, values in expected.items():
        pieces = [part[name] for part in parts]
        if name == "mask":  # A file's is as wide as its longest.
            widths = ([(0, 0), (0, values.shape[1] - piece.shape[1])] for piece in pieces)
            pieces = [np.pad(piece, pad, constant_values=-32768) for piece, pad in zip(pieces, widths, strict=True)]
        np.testing.assert_array_equal(np.concatenate(pieces)[orders[name.endswith("_1hz")]], values, name, strict=True)


class Feed:
    def __init__(self, archive, printed):
        self.archive, self.printed = archive, printed

    def __call__(self, pairs, partition=0):
        async def feed():
            for pair in pairs:
                joined = pair[1]
                if not joined.type.startswith("pass"):
                    messages = (SimpleNamespace(partition=partition, offset=0, value=encode(own)) for own in pair)
                    joined = Pair(*messages, joined)
                self.archive.take(partition, joined)
                await self.archive.keep_up()

        asyncio.run(feed())

    def finish(self):
        self.archive.end_quiet_passes()
        asyncio.run(self.archive.write_due())
        self.archive.tally.say_left_out()


@contextmanager
def feeding(path, **options):
    """Leaving the block is like a kill: nothing more is written or committed."""
    request, printed = Request(Destination.parse(str(path)), **options), []
    with locked(request) as state_path, opened_state(state_path) as state:
        archive = Archive(Settings(), request, state, Tally(), lambda written: printed.append(written.path.name))
        yield Feed(archive, printed)


def archived(path, *passes, **options):
    """Gives the names of the files as they were written."""
    with feeding(path, **options) as feed:
        for pairs in passes:
            feed(pairs)
        feed.finish()
    return feed.printed
