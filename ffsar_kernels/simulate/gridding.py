"""The compiled loop of the synthesis, which puts a patch's nodes on a grid of beat and Doppler frequency.

Only ranges are in double precision. Each loop over rows is plain enough for LLVM to vectorise.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.simulate.spectra import BIN_STEPS, BINS, ROW_BLOCK, PatchSpectra
from ffsar_kernels.simulate.taps import TAPS, add_stamp, move_to_lines

_TAP_BITS = 11
_TAP_STEPS = 1 << _TAP_BITS
# The rows of a node differ in Doppler by under a tenth of a bin, and share their lines of the grid.
_SPARE_STEPS = _TAP_STEPS // 2
# Neighbouring rows overlap on the grid, and a load must wait for a recent store.
_ROW_STRIDE = 8
# A patch reaches this far beyond the range of its middle.
_MARGIN_GATES = 4
_SECONDS_PER_M = 2 / LIGHT_SPEED_M_S

_BEYOND, _TURNS, _COSINE, _SINE = range(4)
_BEAT, _DOPPLER = range(2)

_single = np.float32
_Triple = tuple[Any, Any, Any]


def _spreading(distance: Floats) -> Floats:
    """The "exponential of a semicircle" kernel (Barnett et al. 2019), for a grid twice oversampled."""
    return np.asarray(np.exp(2.3 * TAPS * (np.sqrt(np.maximum(1 - (2 * distance / TAPS) ** 2, 0)) - 1)))


def taper(cycles_per_bin: Floats) -> Floats:
    """The Fourier transform of `_spreading`."""
    distance, step = np.linspace(-TAPS / 2, TAPS / 2, 81, retstep=True)
    return np.asarray(np.cos(2 * np.pi * cycles_per_bin[..., None] * distance) @ _spreading(distance) * step)


@cache
def _tap_tables() -> tuple[Singles, Singles]:
    """(fraction of a bin, tap) for the beat, and for Doppler with spare steps and each tap twice.

    The first tap is one bin before the tone.
    """
    fraction = (np.arange(-_SPARE_STEPS, _TAP_STEPS + _SPARE_STEPS) + 0.5) / _TAP_STEPS
    taps = _spreading(np.arange(TAPS, dtype=float) - 1 - fraction[:, None]).astype(np.float32)
    return taps[_SPARE_STEPS:-_SPARE_STEPS], taps.repeat(2, axis=1)


class SynthesisConstants(NamedTuple):
    carrier_hz: float
    chirp_rate_hz_s: float
    beat_bin_hz: float
    gate_m: float
    middle_sample_s: np.float32
    #: 1 with the residual video phase, and 0 without.
    video_phase: np.float32
    pitch_rad: np.float32
    roll_rad: np.float32
    along_falloff: np.float32
    across_falloff: np.float32
    amplitude: np.float32


class BurstViews(NamedTuple):
    """From where each of some bursts sees the scene."""

    #: (burst, 4, 3): the satellite's position and velocity, and the unit vectors ahead and to the left.
    axes: Floats
    zero_beat_range_m: Floats
    doppler_bin_hz: Floats
    speed_m_s: float
    #: The square of the angle of incidence over the angle from nadir.
    incidence_squared: float
    #: The range grows as curvature · angle² / 2, with the angle from nadir.
    curvature_m: float


class _Workspace(NamedTuple):
    beat_taps: Singles
    doppler_taps: Singles
    #: Four lines side by side, which stay in the cache. Zeros between calls.
    stamps: Singles
    #: (Doppler bin, burst, beat bin as real and imaginary part)
    lines: Singles
    #: Whether anything was added to the four lines from this Doppler bin on.
    lit: NDArray[np.bool_]
    #: The rest have a row on their last axis, which is complex in `sums` and `values`.
    sums: Singles
    per_row: Singles
    values: Singles
    steps: NDArray[np.int32]


class Grid:
    """The tones of some bursts."""

    def __init__(self, radar: SynthesisConstants, views: BurstViews, doppler_bins: int, beat_bins: int) -> None:
        self._radar, self._views, self._beat_bins = radar, views, beat_bins
        self._stamps = _aligned_zeros(2 * TAPS * (beat_bins + TAPS))
        # Lines that nothing lights are never touched, and so take no memory.
        self._lines = np.zeros((doppler_bins, len(views.axes), 2 * (beat_bins + TAPS)), np.float32)
        self._lit = np.zeros(doppler_bins, bool)

    def add(self, patch: PatchSpectra) -> None:
        nodes, _, rows = patch.nodes_m.shape
        sums, per_row, values = (np.empty(shape, np.float32) for shape in ((nodes, 2 * rows), (4, rows), 2 * rows))
        steps = np.empty((2, rows), np.int32)
        work = _Workspace(*_tap_tables(), self._stamps, self._lines, self._lit, sums, per_row, values, steps)
        _spread(patch, self._views, self._radar, work)

    def take(self) -> tuple[slice, NDArray[np.complex64]]:
        """The Doppler bins that hold anything, and their lines as (Doppler bin, burst, beat bin). Call it once."""
        firsts, bins = np.flatnonzero(self._lit), self._beat_bins
        lit = slice(firsts[0], firsts[-1] + TAPS) if firsts.size else slice(0)
        lines = self._lines[lit].view(np.complex64)
        # Column 0 is bin -1, and the beat axis is periodic.
        lines[..., bins] += lines[..., 0]
        lines[..., 1:TAPS] += lines[..., bins + 1 :]
        return lit, lines[..., 1 : bins + 1]


def _aligned_zeros(size: int) -> Singles:
    """No stamp then straddles two lines of the cache."""
    memory = np.zeros(size + 16, np.float32)
    return memory[-memory.ctypes.data // 4 % 16 :][:size]


@inline
def _phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine to 1e-5, by polynomials so that the loops around them vectorise."""
    half = _single(np.pi) * (turns - np.rint(turns))
    square = half * half
    sine = _single(1 / 120) + square * (_single(-1 / 5040) + square * _single(1 / 362880))
    sine = half + half * square * (_single(-1 / 6) + square * sine)
    cosine = _single(-1 / 720) + square * (_single(1 / 40320) - square * _single(1 / 3628800))
    cosine = _single(1) + square * (_single(-1 / 2) + square * (_single(1 / 24) + square * cosine))
    return cosine * cosine - sine * sine, (sine + sine) * cosine


@inline
def _decay(exponent: np.float32) -> np.float32:
    """exp(-exponent) to 1e-5, in a form that vectorises. It ends at e⁻⁴⁰, since subnormal numbers are slow."""
    small = _clip(exponent * _single(1 / 32), _single(1.3))
    value = _single(1) / (_single(1) + small * (_single(1) + small * (_single(1 / 2) + small * _single(1 / 6))))
    for _ in range(5):
        value *= value
    return value


@inline
def _clip(value: np.float32, highest: np.float32) -> np.float32:
    value = value if value > 0 else _single(0)
    return value if value < highest else highest


@inline
def _sight(nodes: Floats, node: int, row: int, position_m: _Triple) -> _Triple:
    """From the satellite to a node."""
    x, y, z = position_m
    return nodes[node, 0, row] - x, nodes[node, 1, row] - y, nodes[node, 2, row] - z


@inline
def _dot(first: _Triple, second: _Triple) -> Any:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inline
def _length(vector: _Triple) -> Any:
    return math.sqrt(_dot(vector, vector))


@inline
def _triple(axes: Floats, burst: int, axis: int) -> _Triple:
    return axes[burst, axis, 0], axes[burst, axis, 1], axes[burst, axis, 2]


@inline
def _singles(vector: _Triple) -> _Triple:
    return _single(vector[0]), _single(vector[1]), _single(vector[2])


@kernel
def _spread(patch: PatchSpectra, views: BurstViews, radar: SynthesisConstants, work: _Workspace) -> None:
    """Add a patch to the lines of each burst."""
    nodes, places, axes, lines = patch.nodes_m, patch.node_places, views.axes, work.lines
    count, period = len(places), (len(patch.spectra) - (BINS - 1)) * BIN_STEPS
    turns_per_m, half_window_gates = radar.carrier_hz * _SECONDS_PER_M, (lines.shape[2] // 2 - TAPS) / 4
    for burst in range(len(axes)):
        position, window_m = _triple(axes, burst, 0), views.zero_beat_range_m[burst]

        # Drop the rows at the end that lie beyond the window, even as they move.
        shift_rad = patch.fastest_m_s / views.speed_m_s
        forward_rad = abs(_dot(_sight(nodes, count // 2, 0, position), _triple(axes, burst, 2))) / window_m
        walk_m = views.curvature_m * shift_rad * (forward_rad + shift_rad)
        farthest_m = window_m + (half_window_gates + _MARGIN_GATES) * radar.gate_m + walk_m
        rows = patch.rows
        while rows and _length(_sight(nodes, count // 2, rows - 1, position)) > farthest_m:
            rows -= 1
        if not rows:
            continue
        rows = -(-rows // ROW_BLOCK) * ROW_BLOCK

        # The slope of the carrier phase along the first row, in turns for the patch's length.
        fall_m = _length(_sight(nodes, 0, 0, position)) - _length(_sight(nodes, count - 1, 0, position))
        slope_turns = turns_per_m * fall_m / (places[0] - places[count - 1]) if count > 1 else 0.0
        slope_steps = math.floor(slope_turns / patch.columns * period + 0.5)
        slope_turns = slope_steps * patch.columns / period
        _sum_columns(patch.spectra, patch.interpolation, slope_steps % period, rows, work.sums)

        stamped_line = -1
        for node in range(count):
            sight = _sight(nodes, node, 0, position)
            doppler_hz = -turns_per_m * _dot(sight, _triple(axes, burst, 1)) / _length(sight)
            doppler_bin = math.floor(doppler_hz / views.doppler_bin_hz[burst])
            line = doppler_bin + len(lines) // 2 - 1
            if not 0 <= line <= len(lines) - TAPS:
                continue
            if line != stamped_line >= 0:
                move_to_lines(work.stamps, lines, stamped_line, burst)
            stamped_line, work.lit[line] = line, True
            # Put back the phase that the spectra leave out. Each period of them adds some, as the middle is no column.
            turns = places[node] * (slope_turns + patch.chirp_turns * places[node])
            turns += slope_steps // period * (patch.columns - 1) / 2
            _find_ranges(nodes, node, rows, position, window_m, turns_per_m, turns, work.per_row)
            _find_tones(patch, node, rows, views, burst, doppler_bin, radar, work)
            _stamp(node, count, rows, work)
        if stamped_line >= 0:
            move_to_lines(work.stamps, lines, stamped_line, burst)


@inline
def _sum_columns(spectra: Singles, interpolation: Singles, slope_steps: int, rows: int, sums: Singles) -> None:
    first_bin, fraction = np.uint64(slope_steps // BIN_STEPS), np.uint64(slope_steps % BIN_STEPS)
    for node in range(len(sums)):
        for part in range(2 * rows):
            total = _single(0)
            for tone in range(BINS):
                total += interpolation[fraction, node, tone] * spectra[first_bin + np.uint64(tone), part]
            sums[node, part] = total


@inline
def _find_ranges(
    nodes: Floats,
    node: int,
    rows: int,
    position_m: _Triple,
    window_m: float,
    turns_per_m: float,
    node_turns: float,
    per_row: Singles,
) -> None:
    """Each row's range beyond zero beat, and its carrier phase."""
    for row in range(rows):
        beyond_m = _length(_sight(nodes, node, row, position_m)) - window_m
        turns = node_turns - turns_per_m * beyond_m
        per_row[_BEYOND, row], per_row[_TURNS, row] = beyond_m, turns - np.rint(turns)


@inline
def _find_tones(
    patch: PatchSpectra,
    node: int,
    rows: int,
    views: BurstViews,
    burst: int,
    doppler_bin: int,
    radar: SynthesisConstants,
    work: _Workspace,
) -> None:
    """Each row's complex gain, and its place in the tables of taps. Outside the window the gain is zero."""
    offsets, rise_m_s, axes, per_row, steps = patch.offsets_m, patch.rise_m_s, views.axes, work.per_row, work.steps
    sight = _sight(patch.nodes_m, node, 0, _triple(axes, burst, 0))
    velocity, ahead, left = _triple(axes, burst, 1), _triple(axes, burst, 2), _triple(axes, burst, 3)
    closing, ahead_m, left_m = _singles((_dot(sight, velocity), _dot(sight, ahead), _dot(sight, left)))
    to_velocity, to_ahead, to_left = _singles(velocity), _singles(ahead), _singles(left)
    per_window_m, per_speed = _single(1 / views.zero_beat_range_m[burst]), _single(1 / views.speed_m_s)
    curvature_m, falloff = _single(views.curvature_m), _single(views.incidence_squared / (2 * patch.mean_square_slope))
    chirp_hz_m, carrier_hz = _single(radar.chirp_rate_hz_s * _SECONDS_PER_M), _single(radar.carrier_hz)
    beat_steps = (work.lines.shape[2] // 2 - TAPS) * _TAP_STEPS
    beat_steps_per_hz, zero_beat_step = _single(_TAP_STEPS / radar.beat_bin_hz), _single(beat_steps // 2)
    doppler_steps_per_hz = _single(_TAP_STEPS / views.doppler_bin_hz[burst])
    zero_doppler_step = _single(_SPARE_STEPS - doppler_bin * _TAP_STEPS)
    for row in range(rows):
        offset = offsets[node, 0, row], offsets[node, 1, row], offsets[node, 2, row]
        # A row that rises appears ahead of its true place by the angle `shift`.
        beyond_m, shift = per_row[_BEYOND, row], rise_m_s[row] * per_speed
        inverse = per_window_m * (_single(1) - beyond_m * per_window_m)
        delay_rate = (closing + _dot(offset, to_velocity)) * inverse * _single(-_SECONDS_PER_M)
        forward = (ahead_m + _dot(offset, to_ahead)) * inverse - shift
        sideways = (left_m + _dot(offset, to_left)) * inverse
        # The carrier follows the apparent place, and the envelope the true one.
        chirp_hz = chirp_hz_m * (beyond_m - curvature_m * shift * (forward + shift * _single(0.5)))
        beat_hz, video_hz = chirp_hz - carrier_hz * delay_rate, radar.video_phase * chirp_hz
        along, across = forward - radar.pitch_rad, sideways - radar.roll_rad
        beam = radar.along_falloff * along * along + radar.across_falloff * across * across
        gain = _decay(beam + falloff * (forward * forward + sideways * sideways))
        beat_step = beat_hz * beat_steps_per_hz
        gain = gain * radar.amplitude * inverse * inverse if abs(beat_step) < zero_beat_step else _single(0)
        video_turns = video_hz * beyond_m * _single(_SECONDS_PER_M / 2)
        cosine, sine = _phasor(per_row[_TURNS, row] + beat_hz * radar.middle_sample_s - video_turns)
        per_row[_COSINE, row], per_row[_SINE, row] = gain * cosine, gain * sine
        doppler_step = (carrier_hz + video_hz) * delay_rate * doppler_steps_per_hz + zero_doppler_step
        steps[_BEAT, row] = np.int32(_clip(beat_step + zero_beat_step, _single(beat_steps - 1)))
        steps[_DOPPLER, row] = np.int32(_clip(doppler_step, _single(_TAP_STEPS + 2 * _SPARE_STEPS - 1)))


@inline
def _stamp(node: int, count: int, rows: int, work: _Workspace) -> None:
    """Add a node's rows to the stamps."""
    beat_taps, doppler_taps, stamps, _, _, sums, per_row, values, steps = work
    # A node and its mirror image share their sums, as the real and the imaginary part of their factors.
    mirror = count - 1 - node
    real, imaginary = (node, mirror) if node < mirror else (mirror, node)
    sign = _single((node < mirror) - (node > mirror))
    for row in range(rows):
        in_phase = sums[real, 2 * row] - sign * sums[imaginary, 2 * row + 1]
        quadrature = sums[real, 2 * row + 1] + sign * sums[imaginary, 2 * row]
        values[2 * row] = in_phase * per_row[_COSINE, row] - quadrature * per_row[_SINE, row]
        values[2 * row + 1] = in_phase * per_row[_SINE, row] + quadrature * per_row[_COSINE, row]
    for start in range(_ROW_STRIDE):
        for block in range(rows // _ROW_STRIDE):
            at = np.uint64(start + block * _ROW_STRIDE)
            beat_bin, beat = steps[_BEAT, at] >> _TAP_BITS, steps[_BEAT, at] & (_TAP_STEPS - 1)
            add_stamp(stamps, beat_bin, beat_taps, beat, doppler_taps, steps[_DOPPLER, at], values, at)
