"""What the rest of ffsar knows of a file of raw echoes, whatever its mission and its format.

A burst must come out the same, bit for bit, whichever rows are read with it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from ffsar_kernels.arrays import Floats
from ffsar_schemas import Instrument
from ffsar_service.bursts.block import NUMBERS, BurstBlock, Header, blank_rows, table_sizes
from ffsar_service.bursts.checks import faults_of, is_moderate
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.counts import ReadPart, read_counts
from ffsar_service.formats.ellipsoid import geodetic
from ffsar_service.formats.orbit import PreciseOrbit
from ffsar_service.missions.orbit_numbers import OrbitNumbers
from ffsar_service.missions.surface_types import UNKNOWN, Codes

#: (burst,), or one value for all.
PerBurst: TypeAlias = Floats | float

#: An orbit with a larger coordinate is fill.
FARTHEST_M = 1e12

_CHUNK_BURSTS = 256
_IMPOSSIBLE = "impossible values"
_COPIED_COLUMNS = (
    "tracker_range_m",
    "pulse_interval_s",
    "burst_interval_s",
    "pitch_deg",
    "roll_deg",
    "yaw_deg",
)


class Mission(NamedTuple):
    """What is constant for one mission's raw echoes."""

    name: str
    #: The kind of file, such as "L1A".
    product: str
    #: As its bursts name them. Their first two letters stand for the mission.
    satellites: tuple[str, ...]
    instrument: Instrument
    #: A burst's phase is raised by these, times `BurstColumns.burst_number` and `BurstColumns.tracker_steps`.
    burst_phase_step_deg: float = 0.0
    tracker_step_phase_rad: float = 0.0
    #: How far from a shore the product's surface type may be wrong. Within that, a map of the coast overrules it.
    surface_type_error_m: float = 0.0
    #: No flight file has confirmed the layout.
    is_experimental: bool = False


@dataclass(frozen=True)
class BurstColumns:
    """Some bursts' values, named as in `Burst`. NaN in a column drops its burst, and in a CAL table only that table."""

    tracker_range_m: PerBurst
    pulse_interval_s: PerBurst
    burst_interval_s: PerBurst
    radar_constant_db: PerBurst
    gain_db: PerBurst = 0.0
    pitch_deg: PerBurst = 0.0
    roll_deg: PerBurst = 0.0
    yaw_deg: PerBurst = 0.0
    #: Rises by one from burst to burst, also through gaps. It may start again with each cycle of four.
    burst_number: PerBurst = 0.0
    #: The tracker's delay in periods of 12.5 ns.
    tracker_steps: PerBurst = 0.0
    #: Any further phase to add.
    phase_rad: PerBurst = 0.0
    #: (burst, entry) or (entry,). None where there is nothing to apply.
    cal1_amplitude: Floats | None = None
    cal1_phase_rad: Floats | None = None
    cal2_amplitude: Floats | None = None
    #: A table or a correction of the instrument is needed, but was not to be had.
    uncalibrated: NDArray[np.bool_] | bool = False
    surface_type: Codes | int = UNKNOWN
    #: Bursts to leave out, by a cause that reads well after "12 bursts with".
    unusable: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)


class SkippedBursts(NamedTuple):
    """Stands in for some rows that give no burst."""

    #: It reads well after "12 bursts with".
    cause: str
    #: Where a row lacks its time or its orbit, the time of the last row read that has both, or else 0.
    times_ns: NDArray[np.int64]
    #: Which value was at fault in the first, if that is known.
    detail: str = ""


class CoastMap(Protocol):
    @property
    def error_m(self) -> float: ...

    def locate(self, latitude_deg: Floats, longitude_deg: Floats, given: Codes, satellite: str) -> tuple[Codes, Floats]:
        """The refined surface types, and the distances to the coast."""


class _Chunk(NamedTuple):
    """Some rows of a file, as read and before they are checked as bursts."""

    #: Parts of the rows, which differ in the files of their precise orbit.
    blocks: list[BurstBlock]
    #: For each row: why it is unusable, or an empty text.
    causes: NDArray[np.object_]
    #: For each row: its time if it has one and an orbit, or else 0.
    dated_ns: NDArray[np.int64]


class Reader(ABC):
    """An open file of raw echoes. A subclass gives its times, orbit, columns and counts, and `read` makes bursts."""

    mission: Mission
    #: Whether `settings.calibration` means anything to this mission.
    takes_calibration_file: ClassVar[bool] = False

    def __init__(self, settings: InputSettings, product_name: str, length: int, i: ReadPart, q: ReadPart) -> None:
        self.settings, self.length, mission = settings, length, self.mission
        #: Sentences for the user, on what the file lacks and what that costs.
        self.cautions: list[str] = []
        self.source = product_name.encode(errors="replace").decode()[:256]
        self._real, self._imaginary = (i, q) if settings.iq_order == "iq" else (q, i)
        self.burst_phase_step_deg = _either(settings.burst_phase_step_deg, mission.burst_phase_step_deg)
        self.tracker_step_phase_rad = _either(settings.tracker_step_phase_rad, mission.tracker_step_phase_rad)
        self.precise_orbit = PreciseOrbit(settings.orbit, settings.orbit_tolerance_m) if settings.orbit else None
        overrides = settings.model_dump(include={"zero_time_sample", "tagged_pulse"}, exclude_none=True)
        try:
            self.instrument = Instrument(**mission.instrument.model_dump() | overrides)
        except ValidationError as error:
            raise UserError(f"zero_time_sample and tagged_pulse must lie inside a {mission.name} burst.") from error

    @property
    def satellite(self) -> str:
        """A mission of several satellites reads this from the file."""
        return self.mission.satellites[0]

    @property
    def orbit_numbers(self) -> OrbitNumbers:
        return OrbitNumbers()

    @property
    def baseline(self) -> str:
        """The version of the processing that made the file, or an empty text."""
        return ""

    @property
    @abstractmethod
    def calibration(self) -> str:
        """Where CAL1 and CAL2 come from, in a few words for `ffsar inspect`."""

    @property
    @abstractmethod
    def times_tai_ns(self) -> NDArray[np.int64]:
        """The times of all bursts, usable or not. Negative where the tag is missing."""

    @abstractmethod
    def orbit(self, rows: slice) -> tuple[Floats, Floats]:
        """The product's own Earth-fixed position and velocity, each (burst, 3), with NaN for fill."""

    @abstractmethod
    def columns(self, rows: slice) -> BurstColumns:
        """The rows' values. The slice has a start and a stop inside the file, and NumPy's warnings are off."""

    def finish(self, block: BurstBlock, rows: NDArray[np.intp]) -> None:  # noqa: B027 (most missions need none)
        """Lets a mission fill in what only the counts of sound bursts can show. They are these rows of the file."""

    def explain(self, cause: str) -> str:
        """The cause of `SkippedBursts`, with the parts of the file that were at fault if the format can name them."""
        return cause

    @property
    def renamable_names(self) -> Set[str]:
        """The names that were looked up so far, for which `settings.variable_names` may give others."""
        return frozenset()

    def read(
        self,
        pass_id: str,
        rows: range | None = None,
        chunk: int = _CHUNK_BURSTS,
        coastline: CoastMap | None = None,
        *,
        on_own_orbit: bool = False,
    ) -> Iterator[BurstBlock | SkippedBursts]:
        """These rows, or all. No block is empty. `coastline` refines the surface type, and gives a distance."""
        start, stop = (0, self.length) if rows is None else (max(rows.start, 0), min(rows.stop, self.length))
        precise, latest_ns = None if on_own_orbit else self.precise_orbit, 0
        for first in range(start, stop, chunk):
            blocks, causes, dated_ns = self._read(pass_id, slice(first, min(first + chunk, stop)), precise, coastline)
            dated_ns = np.maximum.accumulate(np.maximum(dated_ns, latest_ns))
            latest_ns, sound, detail, row = dated_ns[-1], [], "", 0
            for block in blocks:
                places = row + np.flatnonzero(causes[row : row + len(block)] == "")
                faults = faults_of(usable := block.where(causes[row : row + len(block)] == ""))
                causes[places[list(faults)]] = _IMPOSSIBLE
                detail = detail or next(iter(faults.values()), "")
                if usable := usable.where(is_sound := causes[places] == ""):
                    self.finish(usable, first + places[is_sound])
                    sound.append(usable)
                row += len(block)
            for cause in filter(None, dict.fromkeys(causes.tolist())):
                yield SkippedBursts(cause, dated_ns[causes == cause], detail if cause == _IMPOSSIBLE else "")
            yield from sound

    def _read(self, pass_id: str, rows: slice, precise: PreciseOrbit | None, coastline: CoastMap | None) -> _Chunk:
        count, times_ns = rows.stop - rows.start, self.times_tai_ns[rows]
        values = blank_rows(count)
        with np.errstate(all="ignore"):  # What is not finite is dropped below.
            counts = read_counts(self._real, self._imaginary, rows)
            orbit, columns = np.hstack(self.orbit(rows)), self.columns(rows)
            for name in _COPIED_COLUMNS:
                values[name] = getattr(columns, name)
            values["gain_db"] = columns.gain_db + counts.gain_db
            values["radar_constant_db"] = columns.radar_constant_db - self.settings.gain_offset_db
            values["phase_rad"] = (
                self.tracker_step_phase_rad * columns.tracker_steps
                + np.radians(self.burst_phase_step_deg) * columns.burst_number
                + columns.phase_rad
            ) % (2 * np.pi)
            tables, lacks_table = _tables(columns, count, self.instrument)
            is_dated = (np.abs(orbit) < FARTHEST_M).all(axis=1) & (times_ns >= 0)
        is_whole = np.isfinite([*(values[name] for name in NUMBERS), *orbit.T]).all(axis=0) & (times_ns >= 0)
        causes = {"no echo": counts.is_missing, "fill values": ~is_whole, **columns.unusable}
        if found := precise and precise.at(times_ns, np.where(is_whole[:, None], orbit[:, :3], np.nan)):
            causes["no precise orbit"], orbit = ~found.is_known, found.states
        values["time_tai_ns"], values["position_m"], values["velocity_m_s"] = times_ns, orbit[:, :3], orbit[:, 3:]
        values["count_type"], values["uncalibrated"] = ~counts.fits_int8, columns.uncalibrated | lacks_table
        values["surface_type"] = columns.surface_type
        if coastline:
            _locate(values, self.satellite, coastline)

        overrides = self.settings.reader_overrides()
        header = Header(pass_id, self.satellite, self.source, self.instrument, **self.orbit_numbers._asdict())
        block = BurstBlock(header._replace(reader_overrides=overrides or None), values, counts.i, counts.q, *tables)
        blocks = [block]
        if found:
            runs = block.runs(np.transpose([found.is_known, *found.used.values()]))
            blocks = [run.with_header(reader_overrides=overrides | {"orbit": found.source(row)}) for row, run in runs]
        cause_of = np.select(list(causes.values()), list(causes), "").astype(object)
        return _Chunk(blocks, cause_of, np.where(is_dated, times_ns, 0))


def _locate(rows: NDArray[np.void], satellite: str, coastline: CoastMap) -> None:
    with np.errstate(all="ignore"):  # A wild position costs its burst.
        latitude_deg, longitude_deg, _ = geodetic(rows["position_m"].copy())
    located = coastline.locate(latitude_deg, longitude_deg, rows["surface_type"].copy(), satellite)
    (rows["surface_type"], rows["distance_to_coast_m"]), rows["coastline_error_m"] = located, coastline.error_m


def _tables(
    columns: BurstColumns, count: int, instrument: Instrument
) -> tuple[list[NDArray[np.float32]], NDArray[np.bool_]]:
    """Those of calibration, and which bursts lack one that they need."""
    tables, is_lacking = [], np.zeros(count, bool)
    for name, size in table_sizes(instrument).items():
        table = np.full((1, size), np.nan, np.float32)
        if (given := getattr(columns, name)) is not None:
            table = np.atleast_2d(given).astype(np.float32, order="C")
            is_unsound = ~is_moderate(table)
            table[is_unsound], is_lacking = np.nan, is_lacking | is_unsound
        tables.append(np.broadcast_to(table, (count, size)))
    return tables, is_lacking


def _either(override: float | None, default: float) -> float:
    return default if override is None else override
