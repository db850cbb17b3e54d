"""Where the corrections left a pass uncovered, and the warnings that say so."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ffsar_service.auxiliary.corrections.conditions import CONCENTRATION, CONDITIONS, PERIOD
from ffsar_service.auxiliary.corrections.table import CorrectionTable
from ffsar_service.auxiliary.corrections.units import BOUNDS
from ffsar_service.option_names import option
from ffsar_service.timescale import tai_to_datetime

#: What follows where a group of corrections is missing altogether.
LOSSES = {
    "ssh and ssha are missing there": BOUNDS.keys() - CONDITIONS,
    "no mean wave period is known there": {PERIOD},
    "no sea ice concentration is known there": {CONCENTRATION},
}
ONLY_AT_SEA = {"ocean_tide", "dynamic_atmosphere", "inverse_barometer", "mean_sea_surface", *CONDITIONS}
_FORECAST = "a forecast for that time in GRIB or netCDF, with msl, 2t, and tcwv or pwat, and inland sp or z"
#: The file that would give each correction, among the models.
MODEL_FILES = {
    "dry_troposphere": _FORECAST,
    "wet_troposphere": _FORECAST,
    "inverse_barometer": _FORECAST,
    "ionosphere": "an IONEX file of that day",
    "sea_state_bias": "a table in wave height and in wind or sigma0",
    "pole_tide": "a later finals2000A.all of the IERS, or else an upgrade of the package astropy-iers-data",
    "load_tide": "a tide atlas's load tides, such as EOT20's or FES's",
    "ocean_tide": "a tide atlas's ocean tides, such as EOT20's or FES's",
    "dynamic_atmosphere": "grids of the dynamic atmospheric correction for that time, in netCDF",
    "mean_sea_surface": "a grid of the mean sea surface in netCDF, such as DTU21",
    "geoid": "a geoid in netCDF, GTX or GeoTIFF, such as EGM96",
    PERIOD: "a wave forecast for that time, with mp2",
    CONCENTRATION: "a forecast for that time, with ci or siconc",
}

log = logging.getLogger(__name__)


class Uncovered(NamedTuple):
    """How many bursts or records lack one group of corrections, and when the first and the last are."""

    number: int
    first_ns: int
    last_ns: int

    def joined(self, other: "Uncovered") -> "Uncovered":
        return Uncovered(
            self.number + other.number, min(self.first_ns, other.first_ns), max(self.last_ns, other.last_ns)
        )


class Coverage(NamedTuple):
    pass_id: str
    #: How many bursts or records were looked up, and how many lie where a delay for sea level does not hold.
    asked: int
    too_high: int
    #: By their keys in LOSSES, for the files. Where there are models, also by the name of a correction.
    uncovered: Mapping[str, Uncovered]

    def joined(self, other: "Coverage") -> "Coverage":
        """With that of another part of the pass."""
        both = {
            loss: own.joined(other.uncovered[loss]) for loss, own in self.uncovered.items() if loss in other.uncovered
        }
        uncovered = {**self.uncovered, **other.uncovered, **both}
        return Coverage(self.pass_id, self.asked + other.asked, self.too_high + other.too_high, uncovered)

    def share(self, count: int) -> str:
        return "any" if count == self.asked else f"{max(count / self.asked, 0.01):.0%}"


def warn_of_gaps(table: CorrectionTable | None, of_passes: Iterable[Coverage]) -> None:
    if table is None:
        return
    for coverage in of_passes:
        _warn_of_unmodelled(coverage)
        for loss in filter(coverage.uncovered.get, LOSSES):
            count, first_ns, last_ns = coverage.uncovered[loss]
            files = [of_file for of_file in table.files if of_file.names & LOSSES[loss]]
            log.warning(
                "The corrections do not cover %s of %s, within %s, so %s. %s",
                coverage.share(count),
                coverage.pass_id,
                _span(first_ns, last_ns),
                "only the models serve there" if table.models else loss,
                " ".join(
                    f"{of_file.path.name} runs from {_span(*of_file.times_ns[[0, -1]].tolist())}, and is not used "
                    f"across gaps of over {of_file.longest_gap_ns * 1e-9:.3g} s."
                    for of_file in files[:3]
                ),
            )
        if coverage.too_high:
            log.warning(
                "The corrections have a delay that holds only at sea level, so it is not used for %s of %s, which lies "
                "inland or higher up, and ssh is missing there. Give the delay at the surface's altitude.",
                coverage.share(coverage.too_high),
                coverage.pass_id,
            )


def files_that_give(names: Iterable[str]) -> list[str]:
    """A sentence for each kind of file among the models."""
    by_file = defaultdict(list)
    for name in filter(MODEL_FILES.get, names):
        by_file[MODEL_FILES[name]].append(name)
    return [f"For {', '.join(names)}, {option('aux')} needs {file}." for file, names in by_file.items()]


def _warn_of_unmodelled(coverage: Coverage) -> None:
    alike = defaultdict(list)
    for name, uncovered in coverage.uncovered.items():
        if name not in LOSSES:
            alike[uncovered].append(name)
    for (count, first_ns, last_ns), names in alike.items():
        log.warning(
            "There is no %s for %s of %s, within %s. %s",
            ", ".join(names),
            coverage.share(count),
            coverage.pass_id,
            _span(first_ns, last_ns),
            " ".join(files_that_give(names)),
        )


def _span(first_ns: int, last_ns: int) -> str:
    return f"{tai_to_datetime(first_ns):%Y-%m-%dT%H:%M:%S} to {tai_to_datetime(last_ns):%Y-%m-%dT%H:%M:%S} UTC"
