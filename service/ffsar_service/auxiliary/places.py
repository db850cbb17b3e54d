"""Where and when corrections are wanted, and what models give there."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_schemas import SeaStateBiasTable
from ffsar_service.formats.ellipsoid import geodetic
from ffsar_service.formats.times import Times
from ffsar_service.missions.error_bits import Mask
from ffsar_service.missions.surface_types import OCEAN, UNKNOWN

#: The geoid's 107 m from the ellipsoid, and the surface's place in the range window.
SEA_LEVEL_M = 200.0


class Places(NamedTuple):
    #: TAI.
    times_ns: Times
    latitude_deg: Floats
    longitude_deg: Floats
    #: Of the surface above the ellipsoid, as far as it is known before retracking: that of the tracker's window.
    height_m: Floats
    surface_type: NDArray[np.integer]
    distance_to_coast_m: Floats

    @classmethod
    def of_bursts(cls, rows: NDArray[np.void]) -> Self:
        """From the rows of a block, which it does not keep in memory."""
        latitude_deg, longitude_deg, altitude_m = geodetic(rows["position_m"].copy())
        return cls(
            rows["time_tai_ns"].copy(),
            latitude_deg,
            longitude_deg,
            altitude_m - rows["tracker_range_m"],
            rows["surface_type"].copy(),
            rows["distance_to_coast_m"].copy(),
        )

    @classmethod
    def of_records(cls, columns: NDArray[np.void]) -> Self:
        return cls(
            columns["time_tai_ns"],
            columns["latitude_deg"],
            columns["longitude_deg"],
            columns["altitude_m"] - columns["tracker_range_m"],
            columns["surface_type"],
            columns["distance_to_coast_m"],
        )

    def take(self, rows: slice | Mask | NDArray[np.intp]) -> "Places":
        return Places._make(values[rows] for values in self)

    @property
    def may_be_sea(self) -> Mask:
        return np.asarray((self.surface_type == OCEAN) | (self.surface_type == UNKNOWN))

    @property
    def at_sea_level(self) -> Mask:
        return self.may_be_sea & ~(np.abs(self.height_m) > SEA_LEVEL_M)


class FileUse(NamedTuple):
    """The places for which a file was consulted, and the corrections that it served."""

    name: str
    rows: Mask
    corrections: Sequence[str]


class Modelled(NamedTuple):
    #: By correction, with NaN where the models have nothing.
    values: Mapping[str, Floats]
    uses: Sequence[FileUse] = ()
    bias_table: SeaStateBiasTable | None = None
