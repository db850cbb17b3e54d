"""Reading netCDF files that may be anything: every failure becomes an error that names the file and the cause."""

import difflib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ffsar_service.errors import UserError

_LARGEST_CHUNK_CACHE_BYTES = 128 << 20


@contextmanager
def open_netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        # An absolute path, so that the library cannot take the name for a URL.
        dataset = netCDF4.Dataset(path.absolute())
    except OSError as error:
        raise UserError(f"Cannot read {path}: {_diagnose(head)}.") from error
    with dataset:
        yield dataset


def _diagnose(head: bytes) -> str:
    if not head:
        return "the file is empty"
    if head.startswith((b"\x89HDF", b"CDF")):
        return "the netCDF file is truncated or damaged"
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        return "it is an HTML or XML page, not a netCDF file. The download may have failed"
    return "it is not a netCDF file"


def require(dataset: netCDF4.Dataset, name: str) -> "netCDF4.Variable[Any]":
    if name not in dataset.variables:
        nearest = difflib.get_close_matches(name, dataset.variables)
        hint = f" The closest names are {', '.join(nearest)}." if nearest else ""
        raise UserError(f"{dataset.filepath()} lacks the variable {name}.{hint}")
    return dataset.variables[name]


def read(variable: "netCDF4.Variable[Any]", rows: slice = slice(None)) -> Any:
    """Consecutive reads keep one row of the file's chunks in memory, however long the file is."""
    chunks = variable.chunking()
    if isinstance(chunks, list):
        row_bytes = chunks[0] * math.prod(variable.shape[1:]) * np.dtype(variable.dtype).itemsize
        size = min(2 * row_bytes, _LARGEST_CHUNK_CACHE_BYTES)
        if variable.get_var_chunk_cache()[0] != size:
            variable.set_var_chunk_cache(size)
    try:
        return variable[rows]
    except (OSError, RuntimeError) as error:
        path = variable.group().filepath()
        raise UserError(f"Cannot read {variable.name} in {path}: the file is damaged ({error}).") from error


def read_floats(variable: "netCDF4.Variable[Any]", rows: slice = slice(None)) -> NDArray[np.float64]:
    """Unpacked values, with NaN for fill."""
    if np.dtype(variable.dtype).kind not in "iuf":
        raise UserError(f"{variable.name} in {variable.group().filepath()} holds no numbers.")
    return np.asarray(np.ma.filled(read(variable, rows).astype(np.float64), np.nan))
