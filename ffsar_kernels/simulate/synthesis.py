"""The echoes of a scene: the sum of `Radar`'s signal over millions of scatterers, to about -50 dB.

1. For each burst, the columns of a patch are summed into its few nodes. The spectrum of a row gives the carrier
   phase along it, and what remains is smooth enough to interpolate.
2. Within a burst a node is a tone in fast time and in slow time. It is spread on a grid of beat and Doppler
   frequency, as in a non-uniform FFT.
3. The grid is transformed to samples and pulses. Scaling the Doppler axis for each sample gives the range
   walk inside the burst.
"""

from threading import Lock
from weakref import WeakValueDictionary

import numpy as np
import scipy.fft

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M
from ffsar_kernels.simulate import gridding
from ffsar_kernels.simulate.orbit import Orbit, Track, track
from ffsar_kernels.simulate.radar import Echoes, Radar
from ffsar_kernels.simulate.scenes import Piece, Scene
from ffsar_kernels.simulate.spectra import PatchSpectra, spectra_of

_BURSTS_AT_ONCE = 32
_FASTEST_ORBIT_M_S = 7700.0


class _PieceInView:
    """A piece of a scene, drawn by the first thread that needs it."""

    def __init__(self, piece: Piece, chirp_turns_m2: float) -> None:
        self._piece, self._chirp_turns_m2, self._lock = piece, chirp_turns_m2, Lock()
        self._spectra: list[PatchSpectra] | None = None

    def spectra(self) -> list[PatchSpectra]:
        with self._lock:
            if self._spectra is None:
                patches = self._piece.draw(self._piece.number)
                self._spectra = [spectra_of(patch, self._chirp_turns_m2) for patch in patches]
            return self._spectra


class Synthesiser:
    """Makes the noise-free, calibrated echoes of one radar on one orbit. Threads may share it."""

    def __init__(self, radar: Radar, orbit: Orbit) -> None:
        self._radar, self._orbit = radar, orbit
        doppler_bin_hz = 1 / (2 * radar.pulses * radar.pulse_interval_s)
        self._constants = gridding.SynthesisConstants(
            carrier_hz=float(radar.carrier_hz),
            chirp_rate_hz_s=float(radar.chirp_rate_hz_s),
            middle_sample_s=np.float32(radar.fast_time_s[radar.samples // 2]),
            beat_bin_hz=1 / (2 * radar.samples * radar.sample_interval_s),
            gate_m=float(radar.gate_m),
            video_phase=np.float32(radar.has_residual_video_phase),
            pitch_rad=np.float32(np.radians(radar.pitch_deg)),
            roll_rad=np.float32(np.radians(radar.roll_deg)),
            along_falloff=np.float32(4 * np.log(2) / np.radians(radar.beamwidth_along_deg) ** 2),
            across_falloff=np.float32(4 * np.log(2) / np.radians(radar.beamwidth_across_deg) ** 2),
            amplitude=np.float32(10 ** (radar.power_constant_db / 20)),
        )
        curvature = (1 / track(orbit, 0.0).altitude_m[0] + 1 / MEAN_EARTH_RADIUS_M) / 2
        self._chirp_turns_m2 = float(2 * curvature / radar.wavelength_m)
        # A piece lives while a batch at work sees it, or the batch that began last.
        self._pieces: WeakValueDictionary[Piece, _PieceInView] = WeakValueDictionary()
        self._last_view: list[_PieceInView] = []
        self._lock = Lock()

        # The grid ends a whole beamwidth from nadir, far outside the range window of a tracked surface.
        widest_hz = 2 * _FASTEST_ORBIT_M_S * np.radians(radar.beamwidth_along_deg) / radar.wavelength_m
        half = int(widest_hz / doppler_bin_hz)
        self._doppler_bins = 2 * half
        self._sweep = 1 - radar.chirp_rate_hz_s * radar.fast_time_s / radar.carrier_hz
        cycles = doppler_bin_hz * np.outer(self._sweep, radar.slow_time_s)
        self._sample = np.arange(radar.samples) - radar.samples // 2
        # The sign undoes the place of zero beat in the middle of the grid.
        of_samples = (-1.0) ** self._sample / gridding.taper(self._sample / (2 * radar.samples))
        scale = of_samples[:, None] / gridding.taper(cycles)
        # (sample, Doppler bin, pulse). A product for each bin costs far less than an exponential.
        self._to_pulses = np.empty((radar.samples, 2 * half, radar.pulses), np.complex64)
        tones, step = scale * np.exp(2j * np.pi * half * cycles), np.exp(-2j * np.pi * cycles)
        for doppler_bin in range(2 * half):
            self._to_pulses[:, doppler_bin] = tones
            tones *= step

    def echoes(
        self, scene: Scene, time_s: Floats, zero_beat_range_m: Floats, pulse_interval_s: Floats | None = None
    ) -> Echoes:
        """Bursts (burst, pulse, sample) at increasing times, each with its own range window and pulse interval."""
        if pulse_interval_s is None:
            pulse_interval_s = np.full(time_s.shape, self._radar.pulse_interval_s)
        if not (time_s.shape == zero_beat_range_m.shape == pulse_interval_s.shape and time_s.ndim == 1):
            raise ValueError("each burst needs one time and one range, and at most one pulse interval")
        echoes = np.empty((len(time_s), self._radar.pulses, self._radar.samples), np.complex64)
        for first in range(0, len(time_s), _BURSTS_AT_ONCE):
            part = slice(first, first + _BURSTS_AT_ONCE)
            range_m = np.ascontiguousarray(zero_beat_range_m[part])
            echoes[part] = self._batch(scene, time_s[part], range_m, pulse_interval_s[part])
        return echoes

    def _batch(self, scene: Scene, time_s: Floats, zero_beat_range_m: Floats, pulse_interval_s: Floats) -> Echoes:
        satellite = track(self._orbit, time_s)
        axes = np.stack([satellite.position_m, satellite.velocity_m_s, satellite.ahead, satellite.left], 1)
        orbital = float(1 + satellite.altitude_m[0] / MEAN_EARTH_RADIUS_M)
        views = gridding.BurstViews(
            axes,
            zero_beat_range_m,
            # A bin is a fixed phase from pulse to pulse, so one transform serves any pulse interval.
            doppler_bin_hz=1 / (2 * self._radar.pulses * pulse_interval_s),
            speed_m_s=float(np.linalg.norm(axes[0, 1])),
            incidence_squared=orbital**2,
            curvature_m=orbital * float(zero_beat_range_m[0]),
        )
        grid = gridding.Grid(self._constants, views, self._doppler_bins, 2 * self._radar.samples)
        for piece in self._view(scene.pieces(time_s[0], time_s[-1])):
            for patch in piece.spectra():
                grid.add(patch)
        lit, lines = grid.take()
        samples = scipy.fft.ifft(lines, norm="forward", overwrite_x=True).transpose(2, 1, 0)[self._sample]
        echoes = np.ascontiguousarray(samples) @ self._to_pulses[:, lit]
        return np.asarray(
            self._acceleration(satellite, time_s, zero_beat_range_m, pulse_interval_s) * echoes.transpose(1, 2, 0)
        )

    def _view(self, pieces: list[Piece]) -> list[_PieceInView]:
        with self._lock:
            known = self._pieces
            view = [known.get(piece) or _PieceInView(piece, self._chirp_turns_m2) for piece in pieces]
            known.update(zip(pieces, view, strict=True))
            self._last_view = view
        return view

    def _acceleration(
        self, satellite: Track, time_s: Floats, zero_beat_range_m: Floats, pulse_interval_s: Floats
    ) -> Echoes:
        """The phase of the range's curvature inside a burst: under 0.2 rad, alike for the whole footprint."""
        nadir = satellite.position_m - zero_beat_range_m[:, None] * satellite.up
        step_s = 0.01
        before, after = (
            np.linalg.norm(self._orbit.state(time_s + offset_s)[0] - nadir, axis=-1) for offset_s in (-step_s, step_s)
        )
        acceleration = (before + after - 2 * zero_beat_range_m) / step_s**2
        slow = self._radar.slow_time_s[:, None] * (pulse_interval_s / self._radar.pulse_interval_s)[:, None, None]
        shape = -4 * np.pi / self._radar.wavelength_m * slow * (slow / 2 * self._sweep + self._radar.fast_time_s)
        phase = (acceleration[:, None, None] * shape).astype(np.float32)
        return np.asarray(np.cos(phase) + 1j * np.sin(phase))
