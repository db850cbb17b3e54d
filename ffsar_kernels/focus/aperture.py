"""The bursts that see a cell: their orbit, their windows and their weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.echo import EchoSetup, Stack
from ffsar_kernels.focus.cell_geometry import CellGeometry, Weighting, setup_with
from ffsar_kernels.focus.radar import RadarConstants
from ffsar_kernels.focus.survey import survey_cells
from ffsar_kernels.geometry import ground_track, orbital_factor
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.options import CELL_S, FocusOptions
from ffsar_kernels.resolution import along_track_resolution_m, pulse_limited_radius_m

# Looks per cell come in steps, so that one set of tables serves a whole orbit.
_LOOK_STEP = 48
_MOST_LOOKS = 4096


class SummedBursts(NamedTuple):
    """The bursts that take part in the coherent sum. Each array has the shape (burst,)."""

    #: The row of the burst's prepared echoes.
    slot: NDArray[np.int64]
    #: The time of the burst's middle, from the cell's centre.
    time_s: Floats
    tracker_range_m: Floats
    pulse_interval_s: Floats
    #: The burst's weight in the sum, on amplitude.
    weight: Floats


class FocalPoints(NamedTuple):
    #: (look, axis)
    position_m: Floats
    #: (look,): R0 of eq. 15, the range that the reference gate stands for.
    range_m: Floats


class BurstCounts(NamedTuple):
    """Counts of an aperture's bursts."""

    given: int
    #: Given bursts with the tracked surface outside their window, and given bursts without CAL1 or CAL2.
    off_target: int
    uncalibrated: int
    #: Bursts that the aperture lacks at its ends, and in gaps inside it.
    missing_at_ends: int
    missing_inside: int
    #: Bursts that see the tracked surface, but are left out of the sum as wild.
    left_out: int
    #: Given bursts with counts at the converter's limits.
    saturated: int
    #: Whether any burst is wild. If screening cannot tell which, none is left out.
    has_wild: bool

    @property
    def fraction(self) -> float:
        """The share of a whole aperture that sees the tracked surface, and is not left out."""
        whole = self.given + self.missing_at_ends + self.missing_inside
        return (self.given - self.off_target - self.left_out) / whole


@dataclass(frozen=True)
class Aperture:
    orbit: Floats
    #: The largest vertical distance of a burst from the fitted orbit.
    orbit_misfit_m: float
    #: The tracked surface, on which the cell is focused.
    height_m: float
    bursts: SummedBursts
    geometry: CellGeometry
    setup: EchoSetup
    #: How fast the Doppler frequency of a point on the track changes.
    doppler_rate_hz_s: float
    radar_constant_db: float
    burst_counts: BurstCounts


def survey_apertures(
    instrument: InstrumentSpec,
    options: FocusOptions,
    states: NDArray[np.void],
    slots: Sequence[NDArray[np.int64]],
    centres_ns: Sequence[int],
) -> list[Aperture]:
    """Describe each run of slots, as seen from the track at its centre time. `states` has a row for each slot.

    A run holds one or more bursts, in order of time.
    """
    radar, weighting = RadarConstants.of(instrument), Weighting.of(instrument, options)
    seen = survey_cells(radar, weighting, float(instrument.beamwidth_across_deg), states, slots, centres_ns)
    apertures = []
    for cell, (scalars, counts, misfit_m, height_m, constant_db, mask_size, used) in enumerate(seen.summaries.tolist()):
        geometry = CellGeometry._make((*scalars, seen.masks[cell, :mask_size].copy()))
        summed, stack = seen.summed[cell, :, :used], seen.stacks[cell, :, :used]
        bursts = SummedBursts(seen.slots[cell, :used], summed[0], summed[1], summed[2], summed[3])
        setup = setup_with(instrument, options, geometry, Stack(stack[0], stack[1], stack[2]))
        range_m = geometry.cell_range_m
        rate_hz_s = radar.turns_per_m * geometry.speed_m_s**2 / (range_m * orbital_factor(range_m))
        apertures.append(
            Aperture(
                seen.orbits[cell],
                misfit_m,
                height_m,
                bursts,
                geometry,
                setup,
                rate_hz_s,
                constant_db,
                BurstCounts(*counts),
            )
        )
    return apertures


def survey_aperture(
    instrument: InstrumentSpec,
    options: FocusOptions,
    states: NDArray[np.void],
    slots: NDArray[np.int64],
    centre_ns: int,
) -> Aperture:
    """Describe these bursts, in order of time, as seen from the track at any centre time. Each has one of `slots`."""
    (aperture,) = survey_apertures(instrument, options, states, [np.arange(len(states))], [centre_ns])
    return replace(aperture, bursts=aperture.bursts._replace(slot=slots[aperture.bursts.slot]))


def looks_per_record(options: FocusOptions, aperture: Aperture) -> int:
    """Enough looks to sample the aperture's Doppler band, so that a mean of them misses no point."""
    band_hz = min(aperture.doppler_rate_hz_s * options.aperture_s, 1 / aperture.geometry.pulse_interval_s)
    per_cell = min(math.ceil(band_hz * CELL_S / _LOOK_STEP) * _LOOK_STEP, _MOST_LOOKS)
    return max(-(-per_cell // options.records_per_cell), 1)


@lru_cache(maxsize=16)
def tile_cell(count: int) -> Floats:
    """The middles of `count` equal parts of a cell, in seconds from its centre. Callers share the array."""
    return (np.arange(count) + (1 - count) / 2) * (CELL_S / count)


def track_points(aperture: Aperture, count: int) -> FocalPoints:
    """The middles of `count` equal parts of the cell, on the tracked surface."""
    return FocalPoints(*ground_track(aperture.orbit, tile_cell(count), aperture.height_m))


def sigma0_scale_db(instrument: InstrumentSpec, aperture: Aperture) -> float:
    """What turns 10·log10 of an amplitude into backscatter: the radar equation for a Doppler cell, 2 Lx Ly."""
    range_m, burst_s = aperture.geometry.cell_range_m, instrument.pulses * aperture.geometry.pulse_interval_s
    along_m = along_track_resolution_m(instrument, range_m, aperture.geometry.speed_m_s, burst_s)
    across_m = pulse_limited_radius_m(instrument, range_m)
    return 10 * math.log10(range_m**4 / (2 * along_m * across_m)) - aperture.radar_constant_db
