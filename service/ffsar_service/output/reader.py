"""Reads a records file back as what was given to the writer."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.cell_geometry import CellGeometry
from ffsar_kernels.options import CELL_NS, UNFOCUSED_METHODS
from ffsar_schemas import Focusing, Instrument, PassEnd, PassStart
from ffsar_service.errors import UserError
from ffsar_service.output import layout
from ffsar_service.output.records_file import RecordsFile, is_records_file, reading_records
from ffsar_service.output.spool import Chunk, Setup
from ffsar_service.records.columns import Origin, Records, Waveforms, blank_columns
from ffsar_service.records.fields import RECORD_FIELDS
from ffsar_service.timescale import tai_to_utc_ns

__all__ = ["frames_of", "is_records_file", "read_chunks", "read_records", "reading_records", "setups_of"]

_CHUNK_RECORDS = 2048
# Any other column may be younger than the file, and is then missing in its records.
_REQUIRED_COLUMNS = {field.name for field in (*RECORD_FIELDS, *layout.CONTEXT_FIELDS) if field.required}


def read_records(dataset: netCDF4.Dataset, path: Path) -> Iterator[PassStart | Records | PassEnd]:
    """The starts and the ends of all passes first, then the records, a cell at a time."""
    with reading_records(dataset, path):
        file = RecordsFile(dataset, path)
        if not file.has(layout.WAVEFORM.name):
            raise UserError(
                f"{path} has no waveforms, and this command needs them. "
                "Give the original, or export the records without --no-waveforms, or open them with waveforms=True."
            )
        if masked := file.length - len(file.rows):
            raise UserError(
                f"{path} has {masked:,} masked records. Remove them, as xarray's `where` does with drop=True."
            )
        yield from _read(file)


def frames_of(described: dict[str, Any]) -> tuple[list[PassStart], list[PassEnd]]:
    """The starts and the ends in an entry of the attribute `passes`."""
    return (
        [PassStart.model_validate(start, strict=False) for start in described["starts"]],
        [PassEnd.model_validate(end, strict=False) for end in described["ends"]],
    )


def setups_of(file: RecordsFile) -> list[Setup]:
    return [
        Setup(s["software_version"], s["settings_hash"], Instrument(**s["instrument"]), Focusing(**s["focusing"]))
        for s in file.setups
    ]


def read_chunks(file: RecordsFile) -> Iterator[Chunk]:
    """All records, with the file's own `pass_index` and `setup_index`. Absent waveforms have no samples."""
    for first in range(0, file.length, _CHUNK_RECORDS):
        rows = slice(first, first + _CHUNK_RECORDS)
        mask = file.read(layout.MASK.name, rows, "i2") if file.has(layout.WAVEFORM.name) else None
        columns, power = _read_waveforms(file, layout.VARIABLES, layout.WAVEFORM, rows)
        context = np.zeros(len(columns), layout.CONTEXT)
        _fill(context, file, layout.VARIABLES, rows)
        methods = {
            name: _read_waveforms(file, layout.method_variables(name), layout.of_method(layout.WAVEFORM, name), rows)
            for name in UNFOCUSED_METHODS
            if file.has(layout.of_method(layout.WAVEFORM if power.size else layout.VARIABLES["flags"], name).name)
        }
        columns["time_tai_ns"] = file.time_tai_ns[rows]
        columns["time_utc_ns"] = tai_to_utc_ns(columns["time_tai_ns"])
        yield Chunk(columns, context, power, np.empty(power.shape, np.int16) if mask is None else mask, methods)


def _read(file: RecordsFile) -> Iterator[PassStart | Records | PassEnd]:
    for of_pass in file.passes:
        starts, ends = frames_of(of_pass)
        # `export` joins a pass with those that mend or overlap it, and the records then bear the first one's id.
        yield from (start.model_copy(update={"pass_id": of_pass["pass_id"]}) for start in starts)
        yield from (end.model_copy(update={"pass_id": of_pass["pass_id"]}) for end in ends)
    setups = setups_of(file)

    for columns, context, power, mask, methods in read_chunks(file):
        differs = (context[1:] != context[:-1]) | (np.diff(columns["time_tai_ns"] // CELL_NS) != 0)
        for start, stop in pairwise([0, *(np.flatnonzero(differs) + 1), len(columns)]):
            *scalars, pass_index, setup_index = context[start].item()
            of_pass, (version, settings_hash, instrument, focusing) = file.passes[pass_index], setups[setup_index]
            own, samples = slice(start, stop), slice(instrument.samples * focusing.zero_padding)
            yield Records(
                Origin(of_pass["pass_id"], of_pass["satellite"], version, settings_hash),
                instrument,
                focusing,
                [CellGeometry._make([*scalars, mask[start]])],
                columns[own],
                power[own, samples],
                {name: Waveforms(its.columns[own], its.power[own, samples]) for name, its in methods.items()},
            )


def _read_waveforms(
    file: RecordsFile, variables: dict[str, layout.Variable], waveform: layout.Variable, rows: slice
) -> Waveforms:
    columns = blank_columns(len(range(file.length)[rows]))
    _fill(columns, file, variables, rows)
    power = file.read(waveform.name, rows, "f4") if file.has(waveform.name) else np.empty((len(columns), 0), "f4")
    return Waveforms(columns, power)


def _fill(
    table: NDArray[np.void], file: RecordsFile, variables: dict[str, layout.Variable], rows: slice | NDArray[np.intp]
) -> None:
    for column in table.dtype.names or ():
        if column in variables and (file.has(variables[column].name) or column in _REQUIRED_COLUMNS):
            table[column] = file.read(variables[column].name, rows, table.dtype[column])


def read_columns(file: RecordsFile, places: NDArray[np.intp]) -> NDArray[np.void]:
    """The main method's columns of some records, by their places in `file.rows`."""
    columns = blank_columns(len(places))
    _fill(columns, file, layout.VARIABLES, file.rows[places])
    columns["time_tai_ns"] = file.time_tai_ns[places]
    columns["time_utc_ns"] = tai_to_utc_ns(columns["time_tai_ns"])
    return columns
