"""Waveforms to retrack, with what is known of their surface beforehand."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import EchoSetup, Stack
from ffsar_kernels.jit import inline

#: What covers the Earth at a record. Over ANY_WATER only the echo can tell ice from a sea.
ANY_WATER, OPEN_WATER, PACK_ICE, LAND, ICE_SHEET = range(5)
SOLID = (LAND, ICE_SHEET)

Covers = NDArray[np.int8]

#: The fields of a cell's `EchoSetup` that the kernels read, and where its bursts lie in `Cells.stacks`.
CELL = np.dtype(
    [(name, "f8") for name in ("pulse_interval_s", "burst_interval_s", "speed_m_s", "pitch_deg")]
    + [(name, "i8") for name in ("filled_gates", "first_burst", "bursts")]
)
_SHARED = attrgetter("instrument", "zero_padding", "range_window", "burst_window", "record_duration_s", "method")


class Known(NamedTuple):
    """What is known of some records besides their echoes. Each array has the shape (record,)."""

    cover: Covers
    #: The waves' mean period, or NaN.
    wave_period_s: Floats
    #: Whether the echoes lack their calibration, and so still hold the ripple of the receiver's filter.
    is_uncalibrated: NDArray[np.bool_] | bool = False

    @classmethod
    def nothing(cls, count: int) -> Self:
        return cls(np.full(count, ANY_WATER, np.int8), np.full(count, np.nan))


class Cells(NamedTuple):
    """How each cell of a batch was seen, for the kernels. The cell of a row is `row // records_each`."""

    #: (cell,) of CELL.
    seen: NDArray[np.void]
    #: One cell's after another's.
    stacks: Stack
    records_each: int


@inline
def stack_of(cells: Cells, cell: np.void) -> Stack:
    own, stacks = slice(cell["first_burst"], cell["first_burst"] + cell["bursts"]), cells.stacks
    return Stack(stacks.time_s[own], stacks.shift_gates[own], stacks.weight[own])


class EchoBatch(NamedTuple):
    """The waveforms of some cells that were processed alike, as every retracker takes them."""

    #: (record, sample)
    power: Singles
    #: (record,): the tracker's range.
    range_m: Floats
    #: (record,), in bursts. NaN where there is no stack.
    stack_deviation: Floats
    #: One for each cell.
    setups: Sequence[EchoSetup]
    cells: Cells
    known: Known

    @property
    def setup(self) -> EchoSetup:
        """For what all cells share: the instrument, the samples, the windows, the method and a record's duration."""
        return self.setups[0]


def checked_echoes(
    power: Singles,
    range_m: Floats,
    setup: EchoSetup | Sequence[EchoSetup],
    stack_deviation: Floats | None,
    known: Known | None,
) -> EchoBatch:
    """The arguments in the one layout that the kernels take. Raises ValueError if their shapes disagree."""
    setups = [setup] if isinstance(setup, EchoSetup) else setup
    power, samples = _plain(power, np.float32), setups[0].instrument.samples * setups[0].zero_padding
    if power.ndim != 2 or power.shape[1] != samples:
        raise ValueError(f"power must have the shape (record, {samples}), not {power.shape}")
    range_m = _plain(range_m, np.float64)
    deviation = np.full(len(power), np.nan) if stack_deviation is None else _plain(stack_deviation, np.float64)
    cover, period_s, is_uncalibrated = known or Known.nothing(len(power))
    known = Known(_plain(cover, np.int8), period_s, is_uncalibrated)
    names = "tracker ranges", "stack deviations", "covers", "periods"
    shapes = range_m.shape, deviation.shape, cover.shape, period_s.shape
    for name, shape in zip(names, shapes, strict=True):
        if shape != (len(power),):
            raise ValueError(f"{len(power)} waveforms need as many {name}, not the shape {shape}")
    return EchoBatch(power, range_m, deviation, setups, _cells(setups, len(power)), known)


def _cells(setups: Sequence[EchoSetup], records: int) -> Cells:
    if records % len(setups):
        raise ValueError(f"{len(setups)} cells cannot have equal shares of {records} waveforms")
    seen, first_burst, shared = [], 0, _SHARED(setups[0])
    for setup in setups:
        if _SHARED(setup) != shared:
            raise ValueError("the cells must have been processed alike")
        time_s, shift_gates, weight = setup.stack
        if not time_s.shape == shift_gates.shape == weight.shape == (weight.size,):
            raise ValueError("the stack's times, shifts and weights must each have the shape (burst,)")
        flight = setup.pulse_interval_s, setup.burst_interval_s, setup.speed_m_s, setup.pitch_deg
        seen.append((*flight, setup.filled_gates, first_burst, weight.size))
        first_burst += weight.size
    stacks = (np.concatenate(parts, dtype=np.float64) for parts in zip(*(s.stack for s in setups), strict=True))
    return Cells(np.array(seen, CELL), Stack._make(stacks), records // len(setups))


def _plain(values: np.ndarray, kind: type) -> np.ndarray:
    """Kernels are compiled anew for each layout of an array, so they get only one."""
    values = np.asarray(values, kind, order="C")
    return values if values.flags.writeable else values.copy()
