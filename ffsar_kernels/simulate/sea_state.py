"""The spectrum of a sea: linear waves on deep water."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from ffsar_kernels.arrays import Floats

GRAVITY_M_S2 = 9.81
# Pierson and Moskowitz's fully developed sea, in wavenumber: _SATURATION · k⁻³ · exp(-1.25 (peak/k)²).
_SATURATION = 0.00405
# Waves under 1 m are the roughness that scatters, and not a motion of the scatterers.
_LAST_WAVENUMBER_RAD_M = 2 * np.pi
# The integral of cos⁸(θ/2) around the circle.
_SPREAD_AREA_RAD = 35 * np.pi / 64
_SWELL_RELATIVE_WIDTH, _SWELL_SPREAD_RAD = 0.1, np.radians(10.0)


@dataclass(frozen=True)
class SeaState:
    """A wind sea and a swell. Directions are those of travel, from ahead towards the left."""

    #: The significant wave height of the wind sea and the swell together.
    swh_m: float
    wind_direction_deg: float = 0.0
    swell_height_m: float = 0.0
    swell_wavelength_m: float = 300.0
    swell_direction_deg: float = 0.0
    #: The deviation of the backscatter, in patches some kilometres wide.
    patches_db: float = 0.0
    #: Scales all vertical velocities to this root mean square.
    given_velocity_m_s: float | None = None

    @property
    def velocity_m_s(self) -> float:
        """The root mean square of the vertical velocity."""
        return self.natural_velocity_m_s if self.given_velocity_m_s is None else self.given_velocity_m_s

    @property
    def natural_velocity_m_s(self) -> float:
        """The root mean square of the vertical velocity, if each wave has the frequency √(gk)."""
        moment_m = (self.swell_height_m / 4) ** 2 * 2 * np.pi / self.swell_wavelength_m
        if self._wind_height_m:
            knee = self._knee_rad_m
            moment_m += _SATURATION * np.sqrt(np.pi) / (2 * knee) * erfc(knee / _LAST_WAVENUMBER_RAD_M)
        return float(np.sqrt(GRAVITY_M_S2 * moment_m))

    @property
    def mean_period_s(self) -> float:
        """The mean time between upward crossings of the mean surface, T02. The sea must move."""
        return np.pi * self.swh_m / (2 * self.velocity_m_s)

    @property
    def is_uniform(self) -> bool:
        """Frozen, with no swell and no patches: then only the distribution of its heights is simulated."""
        return not (self.velocity_m_s or self.swell_height_m or self.patches_db)

    def spectrum(self, ahead_rad_m: Floats, left_rad_m: Floats) -> Floats:
        """The heights' variance per unit area of the plane of wavenumbers, in m⁴."""
        wavenumber = np.maximum(np.sqrt(ahead_rad_m**2 + left_rad_m**2), 1e-9)
        polar = np.zeros_like(wavenumber)
        if self._wind_height_m:
            wind_rad = np.radians(self.wind_direction_deg)
            cosine = (ahead_rad_m * np.cos(wind_rad) + left_rad_m * np.sin(wind_rad)) / wavenumber
            spread = np.square(np.square((1 + cosine) / 2)) / _SPREAD_AREA_RAD  # cos⁸(θ/2)
            polar += (
                _SATURATION / (wavenumber**2 * wavenumber) * np.exp(-((self._knee_rad_m / wavenumber) ** 2)) * spread
            )
        if self.swell_height_m:
            peak = 2 * np.pi / self.swell_wavelength_m
            direction = np.arctan2(left_rad_m, ahead_rad_m)
            turn = (direction - np.radians(self.swell_direction_deg) + np.pi) % (2 * np.pi) - np.pi
            shape = _gaussian(wavenumber - peak, _SWELL_RELATIVE_WIDTH * peak) * _gaussian(turn, _SWELL_SPREAD_RAD)
            polar += (self.swell_height_m / 4) ** 2 * shape
        return np.asarray(polar / wavenumber)

    @property
    def _wind_height_m(self) -> float:
        return float(np.sqrt(self.swh_m**2 - self.swell_height_m**2))

    @property
    def _knee_rad_m(self) -> float:
        """√1.25 times the peak's wavenumber of 0.161/SWH, which gives the wind sea its height."""
        return float(np.sqrt(_SATURATION / 2) / (self._wind_height_m / 4))


def _gaussian(offset: Floats, deviation: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (offset / deviation) ** 2) / (np.sqrt(2 * np.pi) * deviation))
