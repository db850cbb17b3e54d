"""Reads a records file back as what was given to the writer."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import netCDF4
import numpy as np

from ffsar_kernels.focus.aperture import Viewing
from ffsar_kernels.focus.options import CELL_NS
from ffsar_kernels.timescale import tai_to_utc_ns
from ffsar_schemas import Focusing, Instrument, PassEnd, PassStart
from ffsar_service.errors import UserError
from ffsar_service.output import layout
from ffsar_service.stream.records import RECORD, Origin, Records

_CHUNK_RECORDS = 2048


def is_records_file(dataset: netCDF4.Dataset) -> bool:
    return "ffsar_format_version" in dataset.ncattrs()


def read_records(dataset: netCDF4.Dataset, path: Path) -> Iterator[PassStart | Records | PassEnd]:
    """All frames first, then the records."""
    if (version := dataset.getncattr("ffsar_format_version")) != layout.FILE_FORMAT_VERSION:
        raise UserError(f"{path} has the format {version}, and this release reads {layout.FILE_FORMAT_VERSION}.")
    try:
        yield from _read(dataset)
    except (AttributeError, LookupError, OSError, RuntimeError, TypeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise UserError(f"{path} is damaged, or lacks a part of ffsar's format: {cause}.") from error


def _read(dataset: netCDF4.Dataset) -> Iterator[PassStart | Records | PassEnd]:
    dataset.set_auto_maskandscale(False)
    passes, setups = json.loads(dataset.getncattr("passes")), json.loads(dataset.getncattr("setups"))
    for one in passes:
        yield from (PassStart.model_validate(start, strict=False) for start in one["starts"])
        yield from (PassEnd.model_validate(end, strict=False) for end in one["ends"])
    models = [(Instrument(**setup["instrument"]), Focusing(**setup["focusing"])) for setup in setups]

    for first in range(0, len(dataset[layout.TIME.name]), _CHUNK_RECORDS):
        rows = slice(first, first + _CHUNK_RECORDS)
        power, mask = dataset[layout.WAVEFORM.name][rows], dataset[layout.MASK.name][rows]
        columns, context = np.zeros(len(power), RECORD), np.zeros(len(power), layout.CONTEXT)
        for column, variable in layout.VARIABLES.items():
            (columns if column in (RECORD.names or ()) else context)[column] = dataset[variable.name][rows]
        columns["time_utc_ns"] = tai_to_utc_ns(columns["time_tai_ns"])
        differs = (context[1:] != context[:-1]) | (np.diff(columns["time_tai_ns"] // CELL_NS) != 0)
        for start, stop in pairwise([0, *(np.flatnonzero(differs) + 1), len(columns)]):
            *scalars, pass_index, setup_index = context[start].item()
            one, setup = passes[pass_index], setups[setup_index]
            instrument, focusing = models[setup_index]
            yield Records(
                Origin(one["pass_id"], one["satellite"], setup["software_version"], setup["settings_hash"]),
                instrument,
                focusing,
                Viewing._make([*scalars, mask[start]]),
                columns[start:stop],
                power[start:stop, : instrument.samples * focusing.zero_padding],
            )
