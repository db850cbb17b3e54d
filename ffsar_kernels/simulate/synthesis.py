"""The echoes of a scene: the sum of `Radar`'s signal over millions of scatterers, to about -50 dB.

1. For each burst, the columns of a patch are summed into its few nodes. The carrier phase along one row is
   exact, and what remains is smooth enough to interpolate, so this is a matrix product.
2. Within a burst a node is a tone in fast time and in slow time. It is spread on a grid of beat and Doppler
   frequency, as in a non-uniform FFT.
3. The grid is transformed to samples and pulses. Scaling the Doppler axis for each sample gives the range
   walk inside the burst.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.simulate.orbit import Floats, Orbit, Track, track
from ffsar_kernels.simulate.radar import Radar
from ffsar_kernels.simulate.scenes import Patch, Scene

Echoes = NDArray[np.complex64]

_TAPS = 4
_TAP_STEPS = 2048
_BURSTS_AT_ONCE = 32
_FASTEST_ORBIT_M_S = 7700.0


def _spreading(distance: Floats) -> Floats:
    """The "exponential of a semicircle" kernel (Barnett et al. 2019), for a grid twice oversampled."""
    return np.asarray(np.exp(2.3 * _TAPS * (np.sqrt(np.maximum(1 - (2 * distance / _TAPS) ** 2, 0)) - 1)))


def _taper(cycles_per_bin: Floats) -> Floats:
    """The Fourier transform of `_spreading`."""
    distance, step = np.linspace(-_TAPS / 2, _TAPS / 2, 81, retstep=True)
    return np.asarray(np.cos(2 * np.pi * cycles_per_bin[..., None] * distance) @ _spreading(distance) * step)


class _Constants(NamedTuple):
    carrier_hz: float
    chirp_rate_hz_s: float
    middle_sample_s: float
    beat_bin_hz: float
    doppler_bin_hz: float
    pitch_rad: float
    roll_rad: float
    along_falloff: float
    across_falloff: float
    amplitude: float


class Synthesiser:
    """Makes the noise-free, calibrated echoes of one radar on one orbit."""

    def __init__(self, radar: Radar, orbit: Orbit) -> None:
        self._radar, self._orbit = radar, orbit
        doppler_bin_hz = 1 / (2 * radar.pulses * radar.pulse_interval_s)
        self._constants = _Constants(
            float(radar.carrier_hz),
            float(radar.chirp_rate_hz_s),
            float(radar.fast_time_s[radar.samples // 2]),
            1 / (2 * radar.samples * radar.sample_interval_s),
            doppler_bin_hz,
            float(np.radians(radar.pitch_deg)),
            float(np.radians(radar.roll_deg)),
            float(4 * np.log(2) / np.radians(radar.beamwidth_along_deg) ** 2),
            float(4 * np.log(2) / np.radians(radar.beamwidth_across_deg) ** 2),
            10 ** (radar.power_constant_db / 20),
        )
        fraction = (np.arange(_TAP_STEPS) + 0.5) / _TAP_STEPS
        self._taps = _spreading(np.arange(_TAPS) - 1 - fraction[:, None]).astype(np.float32)

        # The grid ends a whole beamwidth from nadir, far outside the range window of a tracked surface.
        widest_hz = 2 * _FASTEST_ORBIT_M_S * np.radians(radar.beamwidth_along_deg) / radar.wavelength_m
        half = int(widest_hz / doppler_bin_hz)
        self._doppler_bins = 2 * half
        self._sweep = 1 - radar.chirp_rate_hz_s * radar.fast_time_s / radar.carrier_hz
        cycles = doppler_bin_hz * np.outer(self._sweep, radar.slow_time_s)
        self._sample = np.arange(radar.samples) - radar.samples // 2
        # The sign undoes the place of zero beat in the middle of the grid.
        scale = ((-1.0) ** self._sample / _taper(self._sample / (2 * radar.samples)))[:, None] / _taper(
            cycles
        )
        tones = np.exp(-2j * np.pi * np.arange(-half, half)[:, None] * cycles[:, None])
        self._to_pulses = (tones * scale[:, None]).astype(np.complex64)

    def echoes(self, scene: Scene, time_s: Floats, zero_beat_range_m: Floats) -> Echoes:
        """Bursts (burst, pulse, sample) at increasing times, each with its own range window."""
        if time_s.shape != zero_beat_range_m.shape or time_s.ndim != 1:
            raise ValueError("each burst needs one time and one range")
        echoes = np.empty((len(time_s), self._radar.pulses, self._radar.samples), np.complex64)
        for first in range(0, len(time_s), _BURSTS_AT_ONCE):
            part = slice(first, first + _BURSTS_AT_ONCE)
            echoes[part] = self._batch(scene, time_s[part], np.ascontiguousarray(zero_beat_range_m[part]))
        return echoes

    def _batch(self, scene: Scene, time_s: Floats, zero_beat_range_m: Floats) -> Echoes:
        satellite = track(self._orbit, time_s)
        axes = np.stack([satellite.position_m, satellite.velocity_m_s, satellite.ahead, satellite.left], 1)
        beat_bins = 2 * self._radar.samples
        grid = np.zeros((len(time_s), self._doppler_bins, beat_bins + _TAPS), np.complex64)
        for patch in scene.patches(time_s[0], time_s[-1]):
            self._add(patch, axes, zero_beat_range_m, grid)
        # Column 0 is bin -1, and the beat axis is periodic.
        grid[..., beat_bins] += grid[..., 0]
        grid[..., 1:_TAPS] += grid[..., beat_bins + 1 :]
        samples = scipy.fft.ifft(grid[..., 1 : beat_bins + 1], norm="forward")[..., self._sample]
        echoes = np.ascontiguousarray(samples.transpose(2, 0, 1)) @ self._to_pulses
        return np.asarray(
            echoes.transpose(1, 2, 0) * self._acceleration(satellite, time_s, zero_beat_range_m)
        )

    def _add(self, patch: Patch, axes: Floats, zero_beat_range_m: Floats, grid: Echoes) -> None:
        nodes = np.ascontiguousarray(patch.nodes_m.transpose(0, 2, 1))
        rows = _rows_in_reach(
            nodes, axes, zero_beat_range_m + (self._radar.samples / 2 + 4) * self._radar.gate_m
        )
        if rows == 0:
            return
        steering = _steering(nodes, patch.weights, axes, self._radar.wavelength_m)
        amplitude = (steering @ patch.amplitude_m[:, :rows]).reshape(len(axes), len(nodes), rows)
        flat_grid = grid.view(np.float32)
        _spread(amplitude, nodes, axes, zero_beat_range_m, self._constants, self._taps, flat_grid)

    def _acceleration(self, satellite: Track, time_s: Floats, zero_beat_range_m: Floats) -> Echoes:
        """The phase of the range's curvature inside a burst: 0.06 rad, alike for the whole footprint."""
        nadir = satellite.position_m - zero_beat_range_m[:, None] * satellite.up
        step_s = 0.01
        before, after = (
            np.linalg.norm(self._orbit.state(time_s + offset_s)[0] - nadir, axis=-1)
            for offset_s in (-step_s, step_s)
        )
        acceleration = (before + after - 2 * zero_beat_range_m) / step_s**2
        slow = self._radar.slow_time_s[:, None]
        shape = (
            -4 * np.pi / self._radar.wavelength_m * slow * (slow / 2 * self._sweep + self._radar.fast_time_s)
        )
        phase = (acceleration[:, None, None] * shape).astype(np.float32)
        return np.asarray(np.cos(phase) + 1j * np.sin(phase))


@inline
def _phasor(turns: float) -> tuple[float, float]:
    """Cosine and sine to 1e-5, by polynomials so that the loops around them vectorise."""
    half = np.pi * (turns - np.floor(turns + 0.5))
    square = half * half
    sine = half * (1 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square / 362880))))
    tail = -1 / 720 + square * (1 / 40320 - square * (1 / 3628800))
    cosine = 1 + square * (-1 / 2 + square * (1 / 24 + square * tail))
    return cosine * cosine - sine * sine, 2 * sine * cosine


@inline
def _decay(exponent: float) -> float:
    """exp(-exponent) to 1e-5, in a form that vectorises."""
    small = exponent * (1 / 32)
    value = 1 / (1 + small * (1 + small * (1 / 2 + small * (1 / 6))))
    for _ in range(5):
        value *= value
    return value


@inline
def _distance(axes: Floats, burst: int, x: float, y: float, z: float) -> float:
    dx, dy, dz = x - axes[burst, 0, 0], y - axes[burst, 0, 1], z - axes[burst, 0, 2]
    distance: float = np.sqrt(dx * dx + dy * dy + dz * dz)
    return distance


@kernel
def _rows_in_reach(nodes: Floats, axes: Floats, farthest_m: Floats) -> int:
    """How many rows remain once those at the end that no burst sees are dropped."""
    middle = nodes[len(nodes) // 2]
    for row in range(middle.shape[1] - 1, -1, -1):
        for burst in range(len(axes)):
            if _distance(axes, burst, middle[0, row], middle[1, row], middle[2, row]) < farthest_m[burst]:
                return int(row + 1)
    return 0


@kernel
def _steering(nodes: Floats, weights: Floats, axes: Floats, wavelength_m: float) -> Echoes:
    """(burst and node, column): each column's weight in a node, with its carrier phase against that node."""
    count, columns = weights.shape
    line = np.zeros((3, columns))
    for node in range(count):
        for axis in range(3):
            for column in range(columns):
                line[axis, column] += weights[node, column] * (nodes[node, axis, 0] - nodes[0, axis, 0])
    x, y, z = nodes[0, 0, 0], nodes[0, 1, 0], nodes[0, 2, 0]
    steering = np.empty((len(axes) * count, columns), np.complex64)
    real, imaginary = np.empty(columns), np.empty(columns)
    for burst in range(len(axes)):
        for column in range(columns):
            range_m = _distance(axes, burst, x + line[0, column], y + line[1, column], z + line[2, column])
            real[column], imaginary[column] = _phasor(-2 / wavelength_m * range_m)
        for node in range(count):
            range_m = _distance(axes, burst, nodes[node, 0, 0], nodes[node, 1, 0], nodes[node, 2, 0])
            cosine, sine = _phasor(2 / wavelength_m * range_m)
            out = steering[burst * count + node]
            for column in range(columns):
                weight = weights[node, column]
                out[column] = complex(real[column], imaginary[column]) * complex(
                    weight * cosine, weight * sine
                )
    return steering


@kernel
def _spread(
    amplitude: Echoes,
    nodes: Floats,
    axes: Floats,
    zero_beat_range_m: Floats,
    radar: _Constants,
    taps: NDArray[np.float32],
    grid: NDArray[np.float32],
) -> None:
    """Add nodes (node, 3, row) to the grid (burst, Doppler bin, beat bin as real and imaginary part)."""
    bursts, count, rows = amplitude.shape
    doppler_bins, beat_bins = grid.shape[1], grid.shape[2] // 2 - _TAPS
    real, imaginary = np.empty(rows, np.float32), np.empty(rows, np.float32)
    beat_place, doppler_place = np.empty(rows, np.float32), np.empty(rows, np.float32)
    per_beat_bin, per_doppler_bin = 1 / radar.beat_bin_hz, 1 / radar.doppler_bin_hz
    for burst in range(bursts):
        position, velocity, ahead, left = axes[burst, 0], axes[burst, 1], axes[burst, 2], axes[burst, 3]
        px, py, pz, vx, vy, vz = position[0], position[1], position[2], velocity[0], velocity[1], velocity[2]
        ax, ay, az, lx, ly, lz = ahead[0], ahead[1], ahead[2], left[0], left[1], left[2]
        window_m = zero_beat_range_m[burst]
        for node in range(count):
            xs, ys, zs = nodes[node, 0], nodes[node, 1], nodes[node, 2]
            for row in range(rows):
                x, y, z = xs[row] - px, ys[row] - py, zs[row] - pz
                range_m = np.sqrt(x * x + y * y + z * z)
                inverse = 1 / range_m
                delay = (range_m - window_m) * (2 / LIGHT_SPEED_M_S)
                delay_rate = -(x * vx + y * vy + z * vz) * inverse * (2 / LIGHT_SPEED_M_S)
                chirp_hz = radar.chirp_rate_hz_s * delay
                beat_hz = chirp_hz - radar.carrier_hz * delay_rate
                along = (x * ax + y * ay + z * az) * inverse - radar.pitch_rad
                across = (x * lx + y * ly + z * lz) * inverse - radar.roll_rad
                gain = _decay(radar.along_falloff * along * along + radar.across_falloff * across * across)
                gain *= radar.amplitude * inverse * inverse
                cosine, sine = _phasor(
                    beat_hz * radar.middle_sample_s - (radar.carrier_hz + chirp_hz / 2) * delay
                )
                real[row], imaginary[row] = gain * cosine, gain * sine
                beat_place[row] = beat_hz * per_beat_bin + beat_bins // 2
                doppler_place[row] = (
                    radar.carrier_hz + chirp_hz
                ) * delay_rate * per_doppler_bin + doppler_bins // 2
            for row in range(rows):
                if 0 < beat_place[row] < beat_bins and 1 <= doppler_place[row] < doppler_bins - 2:
                    value = amplitude[burst, node, row]
                    _deposit(
                        grid,
                        burst,
                        taps,
                        np.uint64(doppler_place[row] * np.float32(_TAP_STEPS)),
                        np.uint64(beat_place[row] * np.float32(_TAP_STEPS)),
                        value.real * real[row] - value.imag * imaginary[row],
                        value.real * imaginary[row] + value.imag * real[row],
                    )


@inline
def _deposit(
    grid: NDArray[np.float32],
    burst: int,
    taps: NDArray[np.float32],
    doppler: np.uint64,
    beat: np.uint64,
    real: float,
    imaginary: float,
) -> None:
    # Unsigned indices spare Numba's test for negative ones.
    steps, one, two = np.uint64(_TAP_STEPS), np.uint64(1), np.uint64(2)
    first_line, first_column = doppler // steps - one, beat // steps * two
    down, along = doppler % steps, beat % steps
    beat_taps = taps[along, 0], taps[along, 1], taps[along, 2], taps[along, 3]
    for i in range(_TAPS):
        line, weight = first_line + np.uint64(i), taps[down, i]
        for j in range(_TAPS):
            column = first_column + np.uint64(2 * j)
            grid[burst, line, column] += weight * (beat_taps[j] * real)
            grid[burst, line, column + one] += weight * (beat_taps[j] * imaginary)
