"""Reading netCDF files that may be anything: every failure becomes an error that names the file and the cause."""

import difflib
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from types import EllipsisType
from typing import Any, BinaryIO, NamedTuple, TypeAlias, TypeVar

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ffsar_service.errors import UserError
from ffsar_service.formats.size_limits import check_netcdf
from ffsar_service.formats.unchanged import stamp_of, unchanged
from ffsar_service.option_names import option
from ffsar_service.scratch import plainly_named

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_LARGEST_CHUNK_CACHE_BYTES = 128 << 20
_BLOCK_VALUES = 4_000_000
_METRES = ("m", "meter", "meters", "metre", "metres")
# Such a length is a range, an altitude or a position, unless it is a distance to the coast.
_ORBITAL_LENGTHS_M = 6e5, 8e6

#: Rows of the first axis, rows of the last, or a block within one chunk.
Index: TypeAlias = slice | tuple[EllipsisType, slice] | tuple[slice, ...]
_Resource = TypeVar("_Resource")


class _OpenFile(NamedTuple):
    check_unchanged: Callable[[], None]
    resources: ExitStack


# `read` finds these from a variable alone.
_open_files: dict[netCDF4.Dataset, _OpenFile] = {}


@contextmanager
def open_netcdf(path: Path, label: Path | None = None) -> Iterator[netCDF4.Dataset]:
    """Errors call the file `label`, or by its path. If the file changes, `read` and the end of the block raise one."""
    label = label or path
    with unchanged(path, label) as check, plainly_named(path) as name, _open(name, label) as dataset:
        file_bytes = stamp_of(path, label).size_bytes
        # The library reads zeros beyond the end of a netCDF-3 file, which is never compressed.
        if dataset.disk_format == "NETCDF3":
            data_bytes = sum(math.prod(v.shape) * np.dtype(v.dtype).itemsize for v in dataset.variables.values())
            if file_bytes < data_bytes:
                raise UserError(f"Cannot read {label}: the netCDF file is truncated. Download it again.")
        check_netcdf(dataset, label, file_bytes)
        _open_files[dataset] = _OpenFile(check, ExitStack())
        try:
            yield dataset
        except UserError as error:
            error.args = (str(error).replace(str(name), str(label)),)
            raise
        finally:
            _open_files.pop(dataset).resources.close()


def _open(path: Path, label: Path) -> netCDF4.Dataset:
    try:
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"Cannot read {label}: {error.strerror}.") from error
    with file:
        try:
            with ExitStack() as opened:
                dataset = opened.enter_context(netCDF4.Dataset(path))
                dataset.ncattrs()  # The library reads these only when asked, and only then finds them damaged.
                opened.pop_all()
                return dataset
        except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
            locked = "another program has it open for writing. Close it there"
            cause = locked if _is_locked(file) else _diagnose(file.read(512))
            raise UserError(f"Cannot read {label}: {cause}.") from error


def _is_locked(file: BinaryIO) -> bool:
    """Whether a writer holds HDF5's lock. The library gives the same error for that as for damage."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):  # Some file systems have no locks.
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
    return False


def _diagnose(head: bytes) -> str:
    if not head:
        return "the file is empty"
    if head.startswith(NETCDF_SIGNATURES):
        return "the netCDF file is truncated or damaged. Download it again"
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n")
    if text.startswith(b"<"):
        if b"xfdu" in text.lower():
            return "it is a product's manifest. Give its folder"
        if b"Earth_Explorer_" in text:
            return "it is a product's header. Give the .DBL or .nc file beside it"
        return "it is an HTML or XML page, not a netCDF file. The download may have failed"
    if text.startswith(b"{"):
        return "it is JSON, not a netCDF file. The download may have failed"
    if head.startswith((b"PK", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")) or head[257:262] == b"ustar":
        return "it is an archive. Unpack it first"
    return "it is not a netCDF file"


def _all_names(group: netCDF4.Dataset) -> list[str]:
    return [*group.variables, *(f"{name}/{n}" for name, child in group.groups.items() for n in _all_names(child))]


def find(dataset: netCDF4.Dataset, name: str) -> "netCDF4.Variable[Any] | None":
    """A name may lead through groups, as in `data_140/ku/time`."""
    *groups, leaf = name.strip("/").split("/")
    for group in groups:
        if group not in dataset.groups:
            return None
        dataset = dataset.groups[group]
    return dataset.variables.get(leaf)


def _closest_names(dataset: netCDF4.Dataset, name: str) -> str:
    nearest = difflib.get_close_matches(name, _all_names(dataset), cutoff=0.4)
    return f" The closest names are {', '.join(nearest)}." if nearest else ""


def require(dataset: netCDF4.Dataset, name: str, shape: tuple[int, ...] | None = None) -> "netCDF4.Variable[Any]":
    if (variable := find(dataset, name)) is None:
        raise UserError(f"{dataset.filepath()} lacks the variable {name}.{_closest_names(dataset, name)}")
    if shape is not None and variable.shape != shape:
        raise UserError(f"{name} in {dataset.filepath()} has the shape {variable.shape}, not {shape}.")
    return variable


def read(variable: "netCDF4.Variable[Any]", rows: Index = slice(None)) -> Any:
    """Consecutive reads keep one row of the file's chunks in memory, however long the file is."""
    _fit_chunk_cache(variable, rows)
    # Checked before the read too, since the library may crash on a file that was overwritten.
    _check_unchanged(variable)
    try:
        return variable[rows]
    except (OSError, RuntimeError) as error:
        path = variable.group().filepath()
        raise UserError(f"Cannot read {variable.name} in {path}: the file is damaged ({error}).") from error
    finally:
        _check_unchanged(variable)


def chunk_row_bytes(variable: "netCDF4.Variable[Any]", axis: int) -> int:
    """What must be kept to read along this axis with no chunk inflated twice."""
    chunks, chunk_bytes = _chunk_row(variable, axis)
    return chunks * chunk_bytes


def _chunk_row(variable: "netCDF4.Variable[Any]", axis: int) -> tuple[int, int]:
    """How many chunks hold one place on this axis, and the bytes of each."""
    if not isinstance(chunk := variable.chunking(), list):
        return 0, 0
    # The length of an unlimited dimension is slow to find, and that of this axis is not needed.
    others = [other for other in range(len(chunk)) if other != axis % len(chunk)]
    dimensions = variable.get_dims()
    chunks = math.prod(math.ceil(len(dimensions[other]) / chunk[other]) for other in others)
    return chunks, math.prod(chunk) * np.dtype(variable.dtype).itemsize


def _fit_chunk_cache(variable: "netCDF4.Variable[Any]", rows: Index) -> None:
    chunks, chunk_bytes = _chunk_row(variable, 0 if isinstance(rows, slice) else -1)
    if isinstance(rows, tuple) and rows[0] is not ...:
        chunks = 1
    size = min(chunks * chunk_bytes, _LARGEST_CHUNK_CACHE_BYTES)
    if size and variable.get_var_chunk_cache()[0] != size:  # Setting it empties it.
        # Two chunks in one slot drive each other out. HDF5 numbers them with each axis rounded up to a power of two.
        variable.set_var_chunk_cache(size, nelems=(chunks << min(variable.ndim, 4)) + 1)


def _check_unchanged(variable: "netCDF4.Variable[Any]") -> None:
    if file := _open_files.get(_root(variable)):
        file.check_unchanged()


def until_closed(variable: "netCDF4.Variable[Any]", resource: AbstractContextManager[_Resource]) -> _Resource:
    """Enters a context that ends with the `open_netcdf` of this variable's file."""
    return _open_files[_root(variable)].resources.enter_context(resource)


def _root(variable: "netCDF4.Variable[Any]") -> netCDF4.Dataset:
    group: netCDF4.Dataset = variable.group()
    while group.parent is not None:
        group = group.parent
    return group


def read_floats(variable: "netCDF4.Variable[Any]", rows: Index = slice(None)) -> NDArray[np.float64]:
    """Unpacked values, with NaN for fill."""
    if np.dtype(variable.dtype).kind not in "iuf":
        raise UserError(f"{variable.name} in {variable.group().filepath()} holds no numbers.")
    values = _unpacked(variable, rows)
    is_single_length = variable.dtype == np.float32 and str(getattr(variable, "units", "")) in _METRES
    if is_single_length and "dist" not in variable.name and _has_orbital_lengths(values):
        refuse_float32(variable)
    return values


def _unpacked(variable: "netCDF4.Variable[Any]", rows: Index) -> NDArray[np.float64]:
    """The library scales masked arrays, which takes as long as reading. So the usual packing is undone here."""
    scale, offset = getattr(variable, "scale_factor", 1), getattr(variable, "add_offset", 0)
    is_usual = isinstance(scale, np.float64) and isinstance(offset, np.float64) and not hasattr(variable, "_Unsigned")
    if not (is_usual and variable.scale):
        return np.asarray(np.ma.filled(read(variable, rows).astype(np.float64), np.nan))
    variable.set_auto_scale(False)
    try:
        packed = read(variable, rows)
    finally:
        variable.set_auto_scale(True)
    values = np.array(packed, np.float64)
    values *= scale
    values += offset
    np.copyto(values, np.nan, where=np.ma.getmask(packed))
    return values


def refuse_float32(variable: "netCDF4.Variable[Any]") -> None:
    """Raises a UserError for single precision, which is too coarse for a satellite's position or range."""
    if variable.dtype == np.float32:
        raise UserError(
            f"{variable.name} in {variable.group().filepath()} was saved as float32, which rounds it to 6 cm or more. "
            "Give the original."
        )


def read_along(variable: "netCDF4.Variable[Any]", axis: int) -> NDArray[np.float64]:
    """One value for each place on this axis. As xarray masks or joins a product, it copies them along other axes."""
    copies = tuple(other for other in range(variable.ndim) if other != axis)
    least, most = np.full((2, variable.shape[axis]), np.nan)
    step = 1 + _BLOCK_VALUES // (1 + math.prod(variable.shape[1:]))
    for first in range(0, len(variable), step):
        values = read_floats(variable, rows := slice(first, first + step))
        own = slice(None) if axis else rows
        for extreme, so_far in ((np.fmin, least), (np.fmax, most)):
            so_far[own] = extreme(so_far[own], extreme.reduce(values, copies, initial=np.nan))
    if (least < most).any():
        others, path = ", ".join(variable.dimensions[other] for other in copies), variable.group().filepath()
        raise UserError(f"{variable.name} in {path} has several values at one time, along {others}. Select one.")
    return np.asarray(most)


def _has_orbital_lengths(values_m: NDArray[np.float64]) -> bool:
    least_m, most_m = _ORBITAL_LENGTHS_M
    return bool(((np.abs(values_m) > least_m) & (np.abs(values_m) < most_m)).any())


class ProductFile:
    """An open file, whose variables are asked for by their usual names and found under the user's.

    A key of `other_names` is a usual name, with or without its groups. A value with no slash is in the same group.
    A variable is also found where a tool has taken it out of its group.
    """

    def __init__(self, dataset: netCDF4.Dataset, path: Path, other_names: Mapping[str, str]) -> None:
        self.dataset, self.path, self._other_names = dataset, path, other_names
        #: The usual names that were asked for.
        self.asked: set[str] = set()

    def attribute(self, name: str) -> str:
        """A global attribute, or an empty text."""
        return str(self.dataset.getncattr(name)).strip() if name in self.dataset.ncattrs() else ""

    def names(self) -> list[str]:
        """Of all variables, with their groups."""
        return _all_names(self.dataset)

    def has(self, name: str) -> bool:
        return self._find(self._actual(name)) is not None

    def variable(self, name: str, *shapes: tuple[int, ...]) -> "netCDF4.Variable[Any]":
        """With `shapes`, it must have one of them."""
        actual = self._actual(name)
        if (variable := self._find(actual)) is None:
            raise UserError(
                f"{self.path} lacks the variable {actual}.{_closest_names(self.dataset, actual)} "
                f"If it has another name, give {option('variable_names', f'{name}=NAME')}."
            )
        if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "iuf":
            raise UserError(f"{actual} in {self.path} holds no numbers.")
        if shapes and variable.shape not in shapes:
            raise UserError(f"{actual} in {self.path} has the shape {variable.shape}, not {shapes[0]}.")
        return variable

    def along(self, name: str, time: "netCDF4.Variable[Any]") -> NDArray[np.float64]:
        """One value for each of these times, whichever other dimensions xarray has copied them along."""
        variable = self.variable(name)
        if time.dimensions[0] not in variable.dimensions:
            return read_floats(self.variable(name, time.shape))
        return read_along(variable, variable.dimensions.index(time.dimensions[0]))

    def is_renamed(self, name: str) -> bool:
        return self._actual(name) != name

    def _find(self, actual: str) -> "netCDF4.Variable[Any] | None":
        """A server joins the groups to the name, and xarray saves one group's variables at the root."""
        flattened = actual.replace("/", "_")
        names = (actual,) if self.dataset.groups else (actual, flattened, "_" + flattened, actual.rpartition("/")[2])
        return next((variable for name in names if (variable := find(self.dataset, name)) is not None), None)

    def _actual(self, name: str) -> str:
        group, slash, leaf = name.rpartition("/")
        self.asked |= {name, leaf}
        actual = self._other_names.get(name, self._other_names.get(leaf, name))
        return actual if "/" in actual else group + slash + actual
