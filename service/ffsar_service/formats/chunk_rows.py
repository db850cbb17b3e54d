"""Reads a netCDF variable a few bursts at a time, so that each of its chunks is inflated once.

A row of chunks is all those that hold one burst. netCDF's default chunks are long in time and narrow in the other
dimensions, so the row of a 50-minute file holds ten minutes of echoes. A large row is kept in a temporary file.
"""

import math
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from itertools import product
from typing import IO, Any, NamedTuple, TypeAlias

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import Index, chunk_row_bytes, until_closed

# No chunk of netCDF's own choice is larger.
_LARGEST_ROW_IN_MEMORY_BYTES = 16 << 20
_VALUES_PER_READ = 1 << 18

#: `read_floats`, or a `read` that gives no mask.
ReadValues: TypeAlias = Callable[["netCDF4.Variable[Any]", Index], NDArray[Any]]


class _UnpackedRow(NamedTuple):
    bursts: range
    #: One chunk after the other, each with the burst as its first axis.
    file: IO[bytes]
    dtype: np.dtype[Any]


class BurstVariable:
    """A variable of a file from `open_netcdf`, with the bursts along its first axis, or with `is_last` its last."""

    def __init__(self, variable: "netCDF4.Variable[Any]", read_values: ReadValues, *, is_last: bool = False) -> None:
        self._variable, self._read_values, self._axis = variable, read_values, -1 if is_last else 0
        self._shape, chunk = list(variable.shape), variable.chunking()
        self._length = self._shape.pop(self._axis)
        self._is_unpacked = chunk_row_bytes(variable, self._axis) > _LARGEST_ROW_IN_MEMORY_BYTES
        self._chunk = list(chunk) if isinstance(chunk, list) else list(variable.shape)
        self._chunk_bursts = self._chunk.pop(self._axis) or 1
        #: The row that was read last comes last.
        self._rows: list[_UnpackedRow] = []
        self._rows_kept, self._dropped = 1, range(0)

    def read(self, rows: slice) -> NDArray[Any]:
        """The burst is the first axis."""
        start, stop, _ = rows.indices(self._length)
        firsts = range(start - start % self._chunk_bursts, stop, self._chunk_bursts)
        if self._is_unpacked and start < stop:
            parts = self._from_unpacked(firsts, start, stop)
        elif self._axis and len(firsts) == 2:  # In one read, HDF5 would take the chunks of the two rows in turn.
            parts = [self._from_library(slice(start, firsts[1])), self._from_library(slice(firsts[1], stop))]
        else:
            parts = [self._from_library(rows)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _from_library(self, rows: slice) -> NDArray[Any]:
        return np.moveaxis(self._read_values(self._variable, (..., rows) if self._axis else rows), self._axis, 0)

    def _from_unpacked(self, firsts: range, start: int, stop: int) -> list[NDArray[Any]]:
        try:
            return [self._load(self._row(first), start, stop) for first in firsts]
        except OSError as error:
            raise UserError(
                f"Cannot unpack {self._variable.name} of {self._variable.group().filepath()} into "
                f"{tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to more room."
            ) from error

    def _across(self) -> list[tuple[slice, ...]]:
        """Where each chunk of a row lies in a burst."""
        axes = zip(self._shape, self._chunk, strict=True)
        return list(product(*([slice(at, at + step) for at in range(0, size, step)] for size, step in axes)))

    def _row(self, first: int) -> _UnpackedRow:
        bursts = range(first, min(first + self._chunk_bursts, self._length))
        if known := [row for row in self._rows if row.bursts == bursts]:
            self._rows.remove(row := known[0])
        else:
            # Where a file repeats a stretch of time, its reader goes to and fro between two rows.
            if bursts == self._dropped:
                self._rows_kept = 2
            if len(self._rows) == self._rows_kept:
                self._dropped, file, _ = self._rows.pop(0)
                file.close()
            row = self._unpack(bursts)
        self._rows.append(row)
        return row

    def _unpack(self, bursts: range) -> _UnpackedRow:
        step = 1 + _VALUES_PER_READ // math.prod(self._chunk)
        with ExitStack() as unfinished:
            # It has no name, so it goes however the process ends.
            file = unfinished.enter_context(tempfile.TemporaryFile())
            for across, first in product(self._across(), bursts[::step]):
                rows = slice(first, min(first + step, bursts.stop))
                values = self._read_values(self._variable, (*across, rows) if self._axis else (rows, *across))
                file.write(np.moveaxis(values, self._axis, 0).ravel().data)
            file.flush()
            self._variable.set_var_chunk_cache(0)
            until_closed(self._variable, unfinished.pop_all())
        return _UnpackedRow(bursts, file, values.dtype)

    def _load(self, row: _UnpackedRow, start: int, stop: int) -> NDArray[Any]:
        """Those of these bursts that the row holds."""
        start, stop = max(start, row.bursts.start), min(stop, row.bursts.stop)
        values, chunk_start = np.empty((stop - start, *self._shape), row.dtype), 0
        for across in self._across():
            part = values[:, *across]
            row.file.seek(chunk_start + (start - row.bursts.start) * part[0].nbytes)
            part[:] = np.frombuffer(row.file.read(part.nbytes), row.dtype).reshape(part.shape)
            chunk_start += len(row.bursts) * part[0].nbytes
        return values
