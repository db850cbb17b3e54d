"""Finds the overpass of a known place in the input, and measures the point target there."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_kernels.calibration.overpass import SCANNED_CELLS, Overpass
from ffsar_kernels.calibration.point import PointResponse, TargetError, measure_point
from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M, SECOND_NS
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.options import CELL_NS, FocusOptions
from ffsar_service import __version__
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.errors import UserError
from ffsar_service.formats.ellipsoid import cartesian_m, geodetic
from ffsar_service.inputs import Pass, PassReading
from ffsar_service.inputs.selection import TimeSpan
from ffsar_service.stream.store import raw_bursts
from ffsar_service.timescale import tai_to_datetime

FORMAT_VERSION = 1

# Out and back, every mission's antenna is over 25 dB down here.
_FARTHEST_DEG = 1.4
# Beyond this, a straight flight says nothing of the nearest approach.
_FAR_M = 500e3
# Egido and Smith found 3° in flight. A wrong phase convention leaves over 20°.
_UNSTEADY_PHASE_DEG = 12.0
_ADVICE = (
    "Check --lat, --lon and --height, which is above the WGS84 ellipsoid. "
    "`ffsar inspect --coherence` finds the brightest target, and tests the phase conventions."
)


class Site(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    #: Above the WGS84 ellipsoid.
    height_m: float

    def position_m(self, rise_m: float = 0.0) -> Floats:
        return cartesian_m(*np.array([self.latitude_deg, self.longitude_deg, self.height_m + rise_m]))


class Calibration(NamedTuple):
    pass_id: str
    site: Site
    overpass: Overpass
    point: PointResponse

    def cautions(self) -> list[str]:
        texts = []
        if self.point.phase_scatter_deg > _UNSTEADY_PHASE_DEG:
            texts.append(
                "The phase is not steady, so the biases may be wrong. The target may be faint. If it is not, check "
                "its position, and run `ffsar inspect --coherence`."
            )
        if count := int(self.overpass.raw.state["uncalibrated"].sum()):
            texts.append(f"{count} bursts lack a calibration table.")
        aperture = self.overpass.aperture(self.point.bias)
        if aperture and aperture.burst_counts.has_wild:
            texts.append(
                "Some bursts have a wild gain, calibration or attitude, so the results may be wrong. "
                f"Bursts left out: {aperture.burst_counts.left_out}."
            )
        if aperture and (count := aperture.burst_counts.saturated):
            texts.append(f"{count} bursts have counts at the converter's limits, so the results may be wrong.")
        return texts

    def summary(self) -> dict[str, Any]:
        """Plain numbers and texts, as `--json` prints them."""
        overpass, point, options = self.overpass, self.point, self.overpass.options
        return {
            "format_version": FORMAT_VERSION,
            "ffsar_version": __version__,
            "pass_id": self.pass_id,
            "time_utc": f"{tai_to_datetime(overpass.abeam_ns):%Y-%m-%dT%H:%M:%S.%fZ}",
            **self.site._asdict(),
            "across_track_m": overpass.across_track_m,
            "range_m": overpass.range_m,
            "range_bias_m": point.bias.range_m,
            "time_bias_s": point.bias.time_s,
            "along_track_width_m": point.along_track_width_m,
            "range_width_m": point.range_width_m,
            "phase_scatter_deg": point.phase_scatter_deg,
            "grating_lobe_spacing_m": point.grating_lobe_spacing_m,
            "contrast_db": point.contrast_db,
            "seen_s": point.seen_s,
            "bursts": len(point.time_s),
            "cautions": self.cautions(),
            "theory": point.theory._asdict(),
            "settings": {
                name: value for name, value in vars(options).items() if name not in ("zero_padding", "records_per_cell")
            },
        }


class _Approach(NamedTuple):
    planned: Pass
    time_ns: int
    #: The site's distance on the ground from the nearest part of the track.
    distance_m: float
    #: Why the pass cannot see the site, or nothing.
    miss: str


def calibrate(passes: Sequence[Pass], site: Site, options: FocusOptions) -> Calibration:
    """Measure the point target at a site, in the one pass over it. Only the bursts around the overpass are read."""
    approaches = sorted((_approach(planned, site) for planned in passes), key=lambda approach: approach.distance_m)
    hits = [approach for approach in approaches if not approach.miss]
    place = f"latitude {site.latitude_deg:.5f}°, longitude {site.longitude_deg:.5f}°"
    if not hits:
        nearest = approaches[0]
        raise UserError(
            f"The pass {nearest.planned.pass_id} misses {place}: {nearest.miss}. `ffsar inspect` shows its track."
        )
    if len(hits) > 1:
        names = ", ".join(sorted(hit.planned.pass_id for hit in hits))
        raise UserError(f"{len(hits)} passes fly over {place}: {names}. Give the files of one.")

    planned, time_ns, *_ = hits[0]
    reach_ns = round(options.aperture_s * SECOND_NS / 2) + (SCANNED_CELLS + 1) // 2 * CELL_NS
    reading = PassReading(planned._replace(spans=[TimeSpan(time_ns - reach_ns, time_ns + reach_ns)]))
    blocks, report = list(reading), reading.report()
    report.raise_errors()
    if sum(map(len, blocks)) < 2:
        causes = "".join(f"; {count} with {cause}" for cause, count in report.skipped.items())
        raise UserError(f"The pass {planned.pass_id} has a gap over {place}{causes}.")
    instrument = InstrumentSpec(**blocks[0].header.instrument.model_dump())
    overpass = Overpass(instrument, options, raw_bursts(BurstBlock.joined(blocks)), site.position_m())
    try:
        return Calibration(planned.pass_id, site, overpass, measure_point(overpass))
    except TargetError as error:
        raise UserError(f"Cannot measure a point at {place} in {planned.pass_id}. {error} {_ADVICE}") from error


def _approach(planned: Pass, site: Site) -> _Approach:
    """A pass's closest approach to a site, from the satellite's states that its granules keep every few seconds."""
    states = np.concatenate([granule.timeline.landmarks for granule in planned.granules])
    site_m = site.position_m()
    up = site.position_m(1.0) - site_m
    latitude_deg, longitude_deg, altitude_m = geodetic(states["position_m"])
    away_m = np.linalg.norm(cartesian_m(latitude_deg, longitude_deg, np.array(site.height_m)) - site_m, axis=1)
    index = away_m.argmin()
    nearest, beam_m = states[index], altitude_m[index] * np.radians(_FARTHEST_DEG)

    if away_m[index] > _FAR_M:
        arc_m = 2 * MEAN_EARTH_RADIUS_M * np.arcsin(min(away_m[index] / (2 * MEAN_EARTH_RADIUS_M), 1))
        return _Approach(
            planned, int(nearest["time_ns"]), arc_m, f"it stays about {round(arc_m, -4) / 1e3:,.0f} km away"
        )

    offset_m, velocity_m_s = (v - up * (v @ up) for v in (site_m - nearest["position_m"], nearest["velocity_m_s"]))
    elapsed_s = offset_m @ velocity_m_s / (velocity_m_s @ velocity_m_s)
    time_ns = int(nearest["time_ns"]) + round(elapsed_s * SECOND_NS)
    if not states["time_ns"].min() <= time_ns <= states["time_ns"].max():
        end = "begins" if time_ns < states["time_ns"].min() else "ends"
        return _Approach(planned, time_ns, away_m[index], f"it {end} {away_m[index] / 1e3:,.1f} km from there")
    latitude_deg, longitude_deg, _ = geodetic(nearest["position_m"] + elapsed_s * nearest["velocity_m_s"])
    distance_m = float(np.linalg.norm(cartesian_m(latitude_deg, longitude_deg, np.array(site.height_m)) - site_m))
    miss = f"it comes no nearer than {distance_m / 1e3:,.1f} km, and its beam reaches {beam_m / 1e3:.0f} km"
    return _Approach(planned, time_ns, distance_m, miss if distance_m > beam_m else "")
