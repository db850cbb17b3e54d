"""Validates a block at a time. The model `Burst` has the last word on each burst that is not plainly sound."""

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from ffsar_schemas import Burst
from ffsar_schemas._input import LARGEST_CALIBRATION_TERM, ORBIT_RADII_M, ORBIT_SPEEDS_M_S, PULSES_OVER_BURST
from ffsar_service.bursts.block import NUMBERS, OPTIONAL_NUMBERS, BurstBlock
from ffsar_service.bursts.messages import burst_at

# NumPy's length of a vector may differ from the model's in its last bit.
_ROUNDING = 1e-9


def _bound(name: str, kind: str, default: float) -> float:
    return next((getattr(rule, kind) for rule in Burst.model_fields[name].metadata if hasattr(rule, kind)), default)


_BOUNDS = {
    name: (_bound(name, "ge", -np.inf), _bound(name, "le", np.inf))
    for name in ("time_tai_ns", *NUMBERS, *OPTIONAL_NUMBERS)
}


def is_plainly_sound(block: BurstBlock) -> NDArray[np.bool_]:
    """By each burst's own numbers. Its header, its corrections and its tables are for others to check."""
    rows, instrument = block.rows, block.header.instrument
    is_sound = ~(rows["valid_gates"] > instrument.samples)
    for name, (lowest, highest) in _BOUNDS.items():
        values = rows[name]
        is_inside = (lowest <= values) & (values <= highest)
        is_sound &= is_inside | np.isnan(values) if name in OPTIONAL_NUMBERS else is_inside
    with np.errstate(over="ignore", invalid="ignore"):
        is_sound &= instrument.pulses * rows["pulse_interval_s"] <= rows["burst_interval_s"] * PULSES_OVER_BURST
        for name, (lowest, highest) in (("position_m", ORBIT_RADII_M), ("velocity_m_s", ORBIT_SPEEDS_M_S)):
            size = np.linalg.norm(rows[name], axis=1)
            is_sound &= (lowest * (1 + _ROUNDING) < size) & (size < highest * (1 - _ROUNDING))
    return is_sound


def is_moderate(tables: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Which of these tables of calibration a burst may have."""
    return np.asarray((np.abs(tables) <= LARGEST_CALIBRATION_TERM).all(axis=1))


def faults_of(block: BurstBlock) -> dict[int, str]:
    """By row, the value at fault. The tables must be moderate or absent. One sound burst vouches for the header."""
    faults, is_header_sound = {}, False
    for row, is_sound in enumerate(is_plainly_sound(block).tolist()):
        if not (is_sound and is_header_sound):
            try:
                burst_at(block, row)
                is_header_sound = True
            except ValidationError as error:
                faults[row] = _first_fault(error)
    return faults


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    if not fault["loc"]:
        return f"with: {fault['msg'].removeprefix('Value error, ')}"
    return f"in {fault['loc'][0]}" + (f" = {fault['input']:g}" if isinstance(fault["input"], float) else "")
