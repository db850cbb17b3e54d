"""What the readers of netCDF products share: variables by name, with their packing and their fill."""

import re
from abc import abstractmethod
from collections.abc import Callable, Set
from functools import cached_property
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_service.config import InputSettings
from ffsar_service.formats.chunk_rows import BurstVariable
from ffsar_service.formats.counts import ReadPart, StoredPart
from ffsar_service.formats.leap_second_tags import utc_tags_to_tai_ns
from ffsar_service.formats.netcdf import ProductFile, read, read_floats, refuse_float32
from ffsar_service.formats.times import Times, read_tags_ns
from ffsar_service.missions.orbit_numbers import OrbitNumbers, orbit_numbers_of
from ffsar_service.missions.reader import Reader

_AHEAD_BURSTS = 4096
_SMALL_VALUES_PER_BURST = 3
# The usual names of the satellite's position and range. Focusing needs them to millimetres.
_GEOMETRY = re.compile(r"\b(lat|lon|alt_|altitude|[xyz]_pos|position|range_ku|tracker_range|window_del)")


class MainVariables(NamedTuple):
    """The usual names of the time tags and the counts, with their groups."""

    time: str
    i: str
    q: str
    time_is_utc: bool


class NetcdfReader(Reader):
    """A reader of raw echoes in netCDF. A subclass names its main variables, and reads the rest with these methods."""

    #: A reader may replace it on itself, before it calls this class's `__init__`.
    variables: MainVariables

    def __init__(self, file: ProductFile, settings: InputSettings) -> None:
        self.file = file
        length, instrument = int(file.variable(self.variables.time).size), self.mission.instrument
        self._time = file.variable(self.variables.time, (length,))
        self._filled: set[str] = set()
        self._read_ahead: dict[int, tuple[int, Floats]] = {}
        self._table_readers: dict[str, Callable[[slice], Floats]] = {}
        shape = length, instrument.pulses, instrument.samples
        i, q = (_part_reader(file.variable(name, shape)) for name in (self.variables.i, self.variables.q))
        super().__init__(settings, file.attribute("product_name") or file.path.name, length, i, q)

    @classmethod
    @abstractmethod
    def recognises(cls, file: ProductFile) -> bool:
        """Whether its contents show the file to be this product. Raises a UserError for another of the mission's."""

    @cached_property
    def times_tai_ns(self) -> Times:
        tags_ns = read_tags_ns(self._time, self.file.path)
        return utc_tags_to_tai_ns(tags_ns, self.orbit) if self.variables.time_is_utc else tags_ns

    @cached_property
    def orbit_numbers(self) -> OrbitNumbers:
        return orbit_numbers_of(self.file)

    def explain(self, cause: str) -> str:
        if cause != "fill values":
            return cause
        names = self._filled | ({self._time.name} if (self.times_tai_ns < 0).any() else set())
        return f"{cause} in {', '.join(sorted(names))}" if names else cause

    @property
    def renamable_names(self) -> Set[str]:
        return self.file.asked

    def offers(self, name: str) -> bool:
        """Whether to read an optional variable. One that the user renamed is read, so that a misspelling fails."""
        return self.file.has(name) or self.file.is_renamed(name)

    def column(self, name: str, rows: slice) -> Floats:
        """A variable with one value per burst."""
        return self.required(name, rows, (self.length,))

    def vectors(self, name: str, rows: slice) -> Floats:
        return self.required(name, rows, (self.length, 3))

    def required(self, name: str, rows: slice, *shapes: tuple[int, ...]) -> Floats:
        """A variable that must be there. Its fill becomes NaN, which drops the burst."""
        variable = self.file.variable(name, *shapes)
        if _GEOMETRY.search(name):
            refuse_float32(variable)
        values = self._floats(variable, rows)
        if not np.isfinite(values).all():
            self._filled.add(variable.name)
        return values

    def _floats(self, variable: "netCDF4.Variable[Any]", rows: slice) -> Floats:
        """Reads ahead in small variables, since a call of the library costs far more than their values do."""
        if variable.shape[:1] != (self.length,) or variable.size > _SMALL_VALUES_PER_BURST * self.length:
            return read_floats(variable, rows)
        start, stop, _ = rows.indices(self.length)
        first, ahead = self._read_ahead.get(id(variable), (0, None))
        if ahead is None or not first <= start <= stop <= first + len(ahead):
            first, ahead = start, read_floats(variable, slice(start, max(stop, start + _AHEAD_BURSTS)))
            self._read_ahead[id(variable)] = first, ahead
        return ahead[start - first : stop - first].copy()

    def optional(self, name: str, rows: slice, default: float = 0.0) -> Floats:
        """Like `column`, with the default where the value or the whole variable is missing."""
        if not self.offers(name):
            return np.full(rows.stop - rows.start, default)
        values = self._floats(self.file.variable(name, (self.length,)), rows)
        return np.where(np.isfinite(values), values, default)

    def table(self, name: str, rows: slice, *shapes: tuple[int, ...]) -> Floats:
        """A variable of one of these shapes, with or without the time dimension. The first axis is the burst, or 1."""
        if name not in self._table_readers:
            self._table_readers[name] = self._table_reader(name, shapes)
        return self._table_readers[name](rows)

    def _table_reader(self, name: str, shapes: tuple[tuple[int, ...], ...]) -> Callable[[slice], Floats]:
        dimensions = self.file.variable(name).dimensions
        if dimensions[-1:] == self._time.dimensions != dimensions[:1]:  # xarray's `where` adds the time last.
            variable = self.file.variable(name, *((*shape, self.length) for shape in shapes))
            return BurstVariable(variable, read_floats, is_last=True).read
        variable = self.file.variable(name, *((self.length, *shape) for shape in shapes), *shapes)
        if variable.shape not in shapes or variable.dimensions[0] == self._time.dimensions[0]:
            return BurstVariable(variable, read_floats).read
        return lambda _: read_floats(variable)[None]


def _part_reader(variable: "netCDF4.Variable[Any]") -> ReadPart:
    is_plain = getattr(variable, "scale_factor", 1) == 1 and getattr(variable, "add_offset", 0) == 0
    is_raw = bool(is_plain) and variable.dtype.kind in "iu"
    variable.set_auto_maskandscale(not is_raw)
    values = BurstVariable(variable, read if is_raw else read_floats)
    fill = float(getattr(variable, "_FillValue", netCDF4.default_fillvals[variable.dtype.str[1:]])) if is_raw else None
    return lambda rows: StoredPart.of(values.read(rows), fill)
