"""What a pass holds, found by reading every burst of it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.calibration.conventions import specular_brightness
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.errors import UserError
from ffsar_service.formats.ellipsoid import geodetic
from ffsar_service.inputs import InputReport, Pass, PassReading
from ffsar_service.inputs.echo_checks import EchoFinding, check_echoes
from ffsar_service.missions.registry import open_reader
from ffsar_service.stream.store import raw_bursts

# A tracker that follows the ground moves by a few gates at a time.
_LEAST_JUMP_WINDOWS = 1 / 8

BURST_FACTS = np.dtype(
    [
        ("time_ns", "i8"),
        ("interval_s", "f4"),
        ("latitude_deg", "f8"),
        ("longitude_deg", "f8"),
        ("altitude_m", "f4"),
        ("tracked_height_m", "f4"),
        ("gain_db", "f4"),
        ("uncalibrated", "?"),
        ("is_16_bit", "?"),
        ("brightness", "f8"),
    ]
)


class BurstGap(NamedTuple):
    #: The time of the last burst before the gap.
    time_ns: int
    duration_s: float
    bursts: int


class TrackerJump(NamedTuple):
    time_ns: int
    #: Positive where the tracked surface rises.
    height_m: float


class Description(NamedTuple):
    #: A row of BURST_FACTS for each usable burst in order of time. The brightness is 0 unless it was asked for.
    bursts: NDArray[np.void]
    gaps: list[BurstGap]
    jumps: list[TrackerJump]
    #: The depth of the range window.
    window_m: float
    read: InputReport


def describe(planned: Pass, advance: Callable[[int], None], *, with_brightness: bool = False) -> Description:
    reading = PassReading(planned, advance)
    batches = (_facts(block, with_brightness) for block in reading)
    bursts = np.concatenate([np.empty(0, BURST_FACTS), *batches])
    instrument = InstrumentSpec(**planned.granules[0].first.instrument.model_dump())
    window_m = instrument.samples * instrument.gate_m

    time_ns = bursts["time_ns"]
    # What lies between two spans was not asked for, and is no gap.
    in_one_span = np.diff(np.searchsorted([span.first_ns for span in planned.spans], time_ns, side="right")) == 0
    step_s, rise_m = np.diff(time_ns) * 1e-9, np.diff(bursts["tracked_height_m"])
    missing = np.rint(step_s / bursts["interval_s"][:-1]).astype(int) - 1
    gaps = [
        BurstGap(int(time_ns[i]), float(step_s[i]), int(missing[i]))
        for i in np.flatnonzero((missing > 0) & in_one_span)
    ]
    is_jump = (np.abs(rise_m) > _LEAST_JUMP_WINDOWS * window_m) & in_one_span
    jumps = [TrackerJump(int(time_ns[i + 1]), float(rise_m[i])) for i in np.flatnonzero(is_jump)]
    return Description(bursts, gaps, jumps, window_m, reading.report())


def _facts(block: BurstBlock, with_brightness: bool) -> NDArray[np.void]:
    facts, rows = np.zeros(len(block), BURST_FACTS), block.rows
    facts["time_ns"], facts["interval_s"], facts["gain_db"] = block.times_ns, rows["burst_interval_s"], rows["gain_db"]
    facts["uncalibrated"], facts["is_16_bit"] = rows["uncalibrated"], rows["count_type"]
    latitude_deg, longitude_deg, altitude_m = geodetic(rows["position_m"])
    facts["latitude_deg"], facts["longitude_deg"], facts["altitude_m"] = latitude_deg, longitude_deg, altitude_m
    facts["tracked_height_m"] = altitude_m - rows["tracker_range_m"]
    if with_brightness:
        facts["brightness"] = specular_brightness(raw_bursts(block))
    return facts


def echo_findings(planned: Pass) -> dict[Path, EchoFinding]:
    """By file. One that cannot be read is left out, since `describe` reports it."""
    findings = {}
    for granule in planned.granules:
        with suppress(UserError), open_reader(granule.source, granule.settings) as reader:
            stretches = [piece.rows(reader) for piece in granule.pieces(planned.spans)]
            findings[granule.source.label] = check_echoes(reader, stretches)
    return findings
