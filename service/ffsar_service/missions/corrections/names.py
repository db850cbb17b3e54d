"""What a table's columns may be called, and their units."""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ffsar_kernels.geometry import Floats
from ffsar_schemas import CORRECTION_FIELDS
from ffsar_service.errors import UserError
from ffsar_service.missions.corrections.table import BOUNDS

#: Besides each one's own name. They are compared after `_essence`.
_ALIASES = {
    "dry_troposphere": "dry dry_tropo dry_trop dry_tropospheric dtc",
    "wet_troposphere": "wet wet_tropo wet_trop wet_tropospheric wtc rad_wet_tropo",
    "ionosphere": "iono ionospheric iono_gim gim iono_alt",
    "sea_state_bias": "ssb",
    "solid_earth_tide": "solid solid_tide solid_earth earth_tide tide_solid set",
    "pole_tide": "pole polar_tide tide_pole geocentric_pole_tide geocentric_polar_tide",
    "load_tide": "load loading_tide tide_load ocean_loading ocean_load_tide ocean_loading_tide",
    "ocean_tide": "tide_ocean",
    "internal_tide": "tide_internal",
    "dynamic_atmosphere": "dac dynamic_atmospheric hf_fluct_total",
    "inverse_barometer": "ib inv_bar inverse_barometric inverted_barometer",
    "mean_sea_surface": "mss mean_sea_surf",
    "geoid": "geoid_undulation",
    "attenuation": "atmospheric_attenuation atm_sig0 sigma0_attenuation",
    "latitude": "lat",
    "longitude": "lon long",
}
_FILLERS = {"correction", "corrections", "corr", "cor", "height", "mod", "model", "ku", "01", "in", "meas", "altitude"}
_LENGTHS = {
    spelling: metres
    for symbol, prefix, metres in (("m", "", 1.0), ("cm", "centi", 0.01), ("mm", "milli", 0.001))
    for spelling in (symbol, *(prefix + word for word in ("meter", "meters", "metre", "metres")))
}
_DECIBELS = {"db": 1.0, "decibel": 1.0, "decibels": 1.0}
_UNITS = {*_LENGTHS, *_DECIBELS, "deg", "degree", "degrees", "km", "ft", "feet"}
_PLACE = ("latitude", "longitude")
# What other programs write for a missing value. None is a possible correction, in any of the units.
_FILL_VALUES = (-999, -999.9, -999.99, 999.9, -9999, 9999, -9999.9, -99999, 99999, 32767, -32768, 2147483647)

log = logging.getLogger(__name__)


def words(label: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label).lower())


def _essence(label: str) -> str:
    return "".join(word for word in words(label) if word not in _FILLERS and word not in _UNITS)


_MEANINGS = {_essence(alias): name for name, aliases in _ALIASES.items() for alias in (name, *aliases.split())}


def meaning(label: str) -> str | None:
    return _MEANINGS.get(_essence(label))


def is_correction(label: str) -> bool:
    return meaning(label) in CORRECTION_FIELDS


class Column(NamedTuple):
    label: str
    #: As stated apart from the label, or empty.
    units: str
    read: Callable[[], Floats]


def take_columns(path: Path, columns: Sequence[Column], place_of: Callable[[int], str]) -> dict[str, Floats]:
    """The corrections and the position among the columns, in metres and dB. `place_of` names a row in an error."""
    taken: dict[str, Floats] = {}
    labels: dict[str, str] = {}
    for column in columns:
        if (name := meaning(column.label)) is None:
            continue
        if name in labels:
            raise UserError(f"{path} has both {labels[name]} and {column.label} for {name}. Remove or rename one.")
        labels[name] = column.label
        taken[name] = column.read() if name in _PLACE else _checked(path, name, column, place_of)
    if not taken.keys() & CORRECTION_FIELDS.keys():
        raise no_corrections(path)
    if others := [column.label for column in columns if column.label and not meaning(column.label)]:
        more = f" and {len(others) - 8} more" if len(others) > 8 else ""
        log.warning(
            "In %s, these are no corrections that ffsar knows, and are ignored: %s%s.",
            path,
            ", ".join(others[:8]),
            more,
        )
    return taken


def no_corrections(path: Path) -> UserError:
    return UserError(
        f"{path} holds no corrections. Give a mission's L2 file, CryoSat-2's L1B, or a table with a time and some of "
        f"{', '.join(CORRECTION_FIELDS)}."
    )


def _checked(path: Path, name: str, column: Column, place_of: Callable[[int], str]) -> Floats:
    scales, base = (_DECIBELS, "dB") if name == "attenuation" else (_LENGTHS, "m")
    stated = [word for word in words(column.label) if word in _UNITS] + "".join(words(column.units.lower())).split()
    if len({scales.get(unit) for unit in stated}) > 1 or not scales.keys() >= set(stated):
        known = "dB" if name == "attenuation" else "m, cm or mm"
        raise UserError(f"{column.label} in {path} is in {' and '.join(stated)}, but must be in {known}.")
    given, scale = column.read(), scales[stated[0]] if stated else 1.0
    values = given * scale
    least, most = BOUNDS[name]
    is_possible = (values >= least) & (values <= most)
    # A mean sea surface in millimetres can take any of the fill values in earnest.
    is_fill = (np.isin(given, _FILL_VALUES) & ~(is_possible & (most > 100))) | (np.abs(given) > 1e30)
    for row in np.flatnonzero(~(is_possible | is_fill | np.isnan(given)))[:1]:
        advice = f"If it is not in {base}, state its unit, as in {name}_mm. Leave a missing value empty."
        if least <= -values[row] <= most:
            advice = "It has the wrong sign: a correction is added to the measurement."
        raise UserError(
            f"{path}, {place_of(row)}: {column.label} is {given[row]:g}, outside {least:g} to {most:g} {base}. {advice}"
        )
    return np.where(is_fill, np.nan, values)
