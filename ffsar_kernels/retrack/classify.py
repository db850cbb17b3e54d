"""Each echo's surface class, from its peakiness and the deviation of its stack. See docs/science/seaice.md."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import Stack
from ffsar_kernels.geometry import orbital_factor
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import brief_kernel, inline
from ffsar_kernels.options import SURFACE_CLASSES, RetrackOptions, Window
from ffsar_kernels.retrack.echoes import ICE_SHEET, OPEN_WATER, PACK_ICE, Cells, Covers, EchoBatch, stack_of
from ffsar_kernels.retrack.response import HIGHEST_ORBIT_M, LOWEST_ORBIT_M, range_response
from ffsar_kernels.retrack.result import Fits, Rows
from ffsar_kernels.retrack.screen import EDGE_GATES, highest_sample, total_power

UNKNOWN, OCEAN, LEAD, FLOE = (SURFACE_CLASSES.index(name) for name in ("unknown", "ocean", "lead", "floe"))

# The thresholds are stated for CryoSat-2 and Sentinel-3, and scaled to other windows and other steps between looks.
_USUAL_GATES, _USUAL_WINDOW_M, _USUAL_LOOK_RAD = 128, 60.0, 1.06e-4
# The noise floor is known too roughly to take out more of the mean than this.
_MOST_NOISE_SHARE = 2 / 3
# Speckle must not take a sea out of its class, so its limits lie this many standard deviations out.
_SPECKLE_SIGMAS = 4.5
# Independent looks at the peak of a sea's echo: per second of focused track, and per burst of a stack.
_FOCUSED_LOOKS_HZ, _LOOKS_PER_BURST = 3000.0, 0.5
# The scatter of a sea's power in one Doppler beam, added over its gates.
_BEAM_SPECKLE = 0.17
# A stack this far under the narrowest of the model's seas is no sea's, even with an antenna that is not as stated.
_NARROWEST_SEA_SHARE = 0.8
# A lead or a floe is the first surface in its window: nothing this far ahead of its peak reaches this share of it.
_AHEAD_GATES, _AHEAD_OF_LEAD, _AHEAD_OF_FLOE = 10, 0.03, 0.15
# A sea's tail is under this share of its peak, as a mean over this many gates. They begin as many gates behind the
# edge's half-power point, plus this many times the length of the edge's rise.
_HIGHEST_TAIL, _TAIL_GATES, _TAIL_RISES = 0.4, 16, 5
# A sea's stack is worked out from at least this many of the bursts.
_MODEL_BURSTS = 30
# Speckle makes one sea's stack in 2,000 as narrow as a floe's. So an echo that the ocean model fits cleanly is a floe
# only under this share of the limit for floes. The second is for a window that was cut on board, where with a long
# aperture a clean Sentinel-6 sea passes for floes under the first.
_SURE_FLOE_SHARE, _SURE_CUT_FLOE_SHARE = 0.93, 0.8


class Classes(NamedTuple):
    """What classifying found, besides the classes that it put into the fits."""

    #: (record,): the peakiness with the noise floor taken out, so that a faint point is peaky too.
    peakiness: Floats
    #: The rows that are floes by their echo alone, with no map of the ice to say so.
    doubtful_floes: Rows
    #: (record,): the class of such a row, should the ocean model fit it cleanly.
    if_clean_sea: NDArray[np.uint8]


class _Thresholds(NamedTuple):
    """The thresholds for one instrument, and its constants."""

    point_peakiness: float
    lead_peakiness: float
    floe_peakiness: float
    ocean_peakiness: float
    lead_stack_rad: float
    floe_stack_share: float
    #: The antenna's two-way gain falls as exp(-along · angle²) along the track, and so across it.
    along: float
    across: float
    gate_m: float


class _Looks(NamedTuple):
    """What decides how many independent looks a record has, besides its cell's stack."""

    is_plrm: bool
    is_focused: bool
    record_duration_s: float


@lru_cache(maxsize=16)
def _thresholds(instrument: InstrumentSpec, window: Window, options: RetrackOptions) -> _Thresholds:
    of_point = instrument.samples / range_response(instrument, window).width_gates
    of_window = instrument.samples * instrument.gate_m / _USUAL_WINDOW_M
    return _Thresholds(
        of_point,
        options.lead_peakiness * of_point / _USUAL_GATES,
        options.floe_peakiness * of_window,
        options.ocean_peakiness * of_window,
        options.lead_stack_deviation * _USUAL_LOOK_RAD,
        float(options.floe_stack_share),
        *instrument.antenna_exponents,
        instrument.gate_m,
    )


def classify(echoes: EchoBatch, rows: Rows, coverage: Floats, options: RetrackOptions, fits: Fits) -> Classes:
    """Set the class of these rows, from their echoes and from what is known to lie there. `coverage` is by cell."""
    setup, cells = echoes.setup, echoes.cells
    looks = _Looks(setup.method == "plrm", setup.method == "focused", float(setup.record_duration_s))
    limits = _thresholds(setup.instrument, setup.range_window, options)
    peakiness, if_clean_sea = _classify(
        echoes.power,
        rows,
        echoes.range_m,
        echoes.stack_deviation,
        cells,
        coverage,
        setup.zero_padding,
        looks,
        limits,
        fits,
    )
    return Classes(peakiness, _apply_cover(rows, echoes.known.cover, fits), if_clean_sea)


@inline
def _highest_sea_peakiness(cell: np.void, looks: _Looks, limits: _Thresholds) -> float:
    if looks.is_plrm:  # A pulse-limited sea has a plateau, and is far less peaky than any ice.
        return limits.floe_peakiness
    count = _LOOKS_PER_BURST * cell["bursts"]
    if looks.is_focused:
        count = _FOCUSED_LOOKS_HZ * looks.record_duration_s * min(cell["bursts"] * cell["burst_interval_s"], 1.0)
    # The most that speckle lifts a sample (Wilson and Hilferty 1931). The lifted peak adds to the mean too.
    gain = (1 + _SPECKLE_SIGMAS / (3 * math.sqrt(max(count, 1.0)))) ** 3
    return limits.ocean_peakiness * gain / (1 + (gain - 1) * limits.ocean_peakiness / limits.point_peakiness)


@brief_kernel
def _classify(
    power: Singles,
    rows: Rows,
    range_m: Floats,
    deviation: Floats,
    cells: Cells,
    coverage: Floats,
    per_gate: int,
    looks: _Looks,
    limits: _Thresholds,
    fits: Fits,
) -> tuple[Floats, NDArray[np.uint8]]:
    if_clean_sea, echo_peakiness = np.full(len(power), UNKNOWN, np.uint8), np.zeros(len(power))
    for row in rows:
        cell, covered = cells.seen[row // cells.records_each], 0.0
        for share in coverage[row // cells.records_each]:
            covered += share
        sea_peakiness = _highest_sea_peakiness(cell, looks, limits)
        waveform, fit = power[row], fits[row]
        noise, top = max(fit["noise_floor"], 0.0), highest_sample(waveform)
        peakiness = fit["peakiness"] / (1 - min(noise * covered / total_power(waveform), _MOST_NOISE_SHARE))
        echo_peakiness[row] = peakiness
        orbit_m = min(max(range_m[row], LOWEST_ORBIT_M), HIGHEST_ORBIT_M)
        effective_range_m = orbit_m * orbital_factor(orbit_m)  # This allows for the Earth's curvature.
        stack_rad = deviation[row] * cell["speed_m_s"] * cell["burst_interval_s"] / effective_range_m
        has_stack = math.isfinite(stack_rad)

        if peakiness >= limits.lead_peakiness and (has_stack or peakiness > sea_peakiness):
            if not stack_rad > limits.lead_stack_rad and _is_first(waveform, top, noise, _AHEAD_OF_LEAD, per_gate):
                fit["surface_class"] = LEAD
                continue
            if peakiness > sea_peakiness:
                continue
        edge = _first_above(waveform, noise, _AHEAD_OF_FLOE, top, per_gate)
        if looks.is_plrm:
            is_ice, is_sea = peakiness > sea_peakiness, peakiness <= sea_peakiness
            is_surely_ice = is_ice
        else:
            sea_rad = np.nan
            if has_stack:
                sea_rad = _narrowest_sea_rad(cell, stack_of(cells, cell), limits, effective_range_m, edge / per_gate)
            is_cut = cell["filled_gates"] * per_gate < len(waveform)
            sure_share = _SURE_CUT_FLOE_SHARE if is_cut else _SURE_FLOE_SHARE
            is_ice = peakiness >= limits.floe_peakiness and stack_rad < limits.floe_stack_share * sea_rad
            is_surely_ice = is_ice and stack_rad < sure_share * limits.floe_stack_share * sea_rad
            is_sea = peakiness <= sea_peakiness and not stack_rad < _NARROWEST_SEA_SHARE * sea_rad
            is_sea = is_sea and _tail_falls(waveform, edge, top, noise, per_gate)
        is_diffuse = peakiness < limits.lead_peakiness and not stack_rad <= limits.lead_stack_rad
        may_be_floe, otherwise = is_diffuse and top - edge <= _AHEAD_GATES * per_gate, OCEAN if is_sea else UNKNOWN
        fit["surface_class"] = FLOE if may_be_floe and is_ice else otherwise
        if_clean_sea[row] = FLOE if may_be_floe and is_surely_ice else otherwise
    return echo_peakiness, if_clean_sea


@brief_kernel
def _apply_cover(rows: Rows, cover: Covers, fits: Fits) -> Rows:
    """Correct the classes by what is known to lie there. Returns the floes that may yet prove to be a sea."""
    floes, count = np.empty_like(rows), 0
    for row in rows:
        fit = fits[row]
        if cover[row] == PACK_ICE:
            fit["surface_class"] = FLOE if fit["surface_class"] == OCEAN else fit["surface_class"]
        elif cover[row] == ICE_SHEET or (cover[row] == OPEN_WATER and fit["surface_class"] != OCEAN):
            fit["surface_class"] = UNKNOWN
        elif fit["surface_class"] == FLOE:
            floes[count] = row
            count += 1
    return floes[:count]


@inline
def _first_above(waveform: Singles, noise: float, share: float, top: int, per_gate: int) -> int:
    """The first sample that reaches this share of the peak, and stands clear of the noise."""
    level = max(noise + share * (waveform[top] - noise), 3 * noise)
    for i in range(EDGE_GATES * per_gate, top):
        if waveform[i] >= level:
            return i
    return top


@inline
def _is_first(waveform: Singles, top: int, noise: float, share: float, per_gate: int) -> bool:
    return top - _first_above(waveform, noise, share, top, per_gate) <= _AHEAD_GATES * per_gate


@inline
def _tail_falls(waveform: Singles, edge: int, top: int, noise: float, per_gate: int) -> bool:
    """Whether the tail falls as a sea's does. The echo of an ice sheet or of rough land stays high."""
    half = _first_above(waveform, noise, 0.5, top, per_gate)
    start = half + _TAIL_GATES * per_gate + _TAIL_RISES * (half - edge)
    tail = total_power(waveform[start : start + _TAIL_GATES * per_gate]) / (_TAIL_GATES * per_gate)
    return bool(tail - noise < _HIGHEST_TAIL * (waveform[top] - noise))


@inline
def _narrowest_sea_rad(
    cell: np.void, stack: Stack, limits: _Thresholds, effective_range_m: float, edge_gate: float
) -> float:
    """The least deviation that speckle leaves the stack of a sea, as an angle.

    A burst's power is the antenna's gain, times the part of the echo that its window holds. Least squares of a
    Gaussian to that is close to a parabola through its logarithm, weighted by its square.
    """
    stride = max(len(stack.time_s) // _MODEL_BURSTS, 1)
    angle = stack.time_s[::stride] * (cell["speed_m_s"] / effective_range_m)
    logarithm, weight = np.empty(len(angle)), np.empty(len(angle))
    decay_per_gate = limits.across * 2 * limits.gate_m / effective_range_m
    total = first = 0.0
    for i in range(len(angle)):
        held_gates = max(cell["filled_gates"] - edge_gate - stack.shift_gates[i * stride], 1.0)
        logarithm[i] = math.log(math.erf(math.sqrt(decay_per_gate * held_gates)))
        logarithm[i] -= limits.along * (angle[i] + math.radians(cell["pitch_deg"])) ** 2
        weight[i] = math.exp(2 * logarithm[i])
        total, first = total + weight[i], first + weight[i] * angle[i]
    second = third = 0.0
    for i in range(len(angle)):
        angle[i] -= first / total
        second, third = second + weight[i] * angle[i] ** 2, third + weight[i] * angle[i] ** 3
    norm = fall = variance = 0.0
    for i in range(len(angle)):
        bend = angle[i] ** 2 - second / total - angle[i] * third / second
        norm += weight[i] * bend**2
        fall -= weight[i] * bend * logarithm[i]
        variance += (_BEAM_SPECKLE * weight[i] * bend) ** 2 / stride
    # The fit's deviation never exceeds the stack's span.
    span_rad = (stack.time_s[-1] - stack.time_s[0]) * cell["speed_m_s"] / effective_range_m
    return min(math.sqrt(norm / (2 * (fall + _SPECKLE_SIGMAS * math.sqrt(variance)))), span_rad / 2)
