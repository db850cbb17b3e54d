"""What lies under a record: from its bursts to its retracker and its flags. docs/science/level2.md has the rules."""

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.options import RETRACKERS, SURFACE_CLASSES
from ffsar_kernels.retrack.echoes import ANY_WATER, ICE_SHEET, LAND, OPEN_WATER, PACK_ICE, Known
from ffsar_schemas import SURFACE_TYPES, Flag

#: Nearer land adds to the leading edge of a sea of up to 6 m, and so the echo cannot show it.
NEAR_LAND_M = 2000.0
#: The usual bounds of the marginal ice zone.
_ICE_EDGE_PERCENT, _PACK_ICE_PERCENT = 15.0, 70.0

_LEAD, _FLOE = (SURFACE_CLASSES.index(name) for name in ("lead", "floe"))
_PTR, _TFMRA = (RETRACKERS.index(name) for name in ("ptr", "tfmra"))
_COVERS = np.array([{"land": LAND, "land_ice": ICE_SHEET}.get(name, ANY_WATER) for name in SURFACE_TYPES], np.int8)


def _types(*names: str) -> NDArray[np.bool_]:
    return np.array([name in names for name in SURFACE_TYPES])


_IS_OCEAN, _MAY_BE_OCEAN, _MAY_BE_WATER = _types("ocean"), _types("ocean", "unknown"), _COVERS == ANY_WATER


def _ice_percent(columns: NDArray[np.void]) -> NDArray[np.float64]:
    """Maps of sea ice say nothing of lakes."""
    return np.where(_MAY_BE_OCEAN[columns["surface_type"]], columns["sea_ice_concentration_percent"], np.nan)


def known_of(columns: NDArray[np.void]) -> Known:
    """What the retrackers need to know of these records."""
    cover, ice_percent = _COVERS[columns["surface_type"]], _ice_percent(columns)
    cover[ice_percent < _ICE_EDGE_PERCENT], cover[ice_percent >= _PACK_ICE_PERCENT] = OPEN_WATER, PACK_ICE
    return Known(cover, columns["mean_wave_period_s"], columns["flags"] & Flag.UNCALIBRATED.value != 0)


def surface_flags(main: NDArray[np.void], fits: NDArray[np.void], *, was_picked: bool) -> NDArray[np.int64]:
    """NEAR_LAND and NOT_OPEN_WATER, for one method's fits. `was_picked` says that `auto` chose the retrackers."""
    kind, error_m = main["surface_type"], np.fmax(main["coastline_error_m"], 0.0)
    is_near = np.abs(main["distance_to_coast_m"]) < NEAR_LAND_M + error_m
    is_other = (fits["surface_class"] == _FLOE) | (_ice_percent(main) >= _ICE_EDGE_PERCENT)
    if was_picked:  # A point is calm water inland, but at sea it may be a ship or a slick far from nadir.
        is_other |= (fits["retracker"] == _TFMRA) | ((fits["retracker"] == _PTR) & _IS_OCEAN[kind])
    is_other &= fits["surface_class"] != _LEAD
    return np.where(_MAY_BE_WATER[kind], is_near * Flag.NEAR_LAND.value | is_other * Flag.NOT_OPEN_WATER.value, 0)
