"""Fills a netCDF file with spooled passes, as `layout` describes it.

The first write after a definition makes the library go through all variables, so these are defined in batches.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.cell_geometry import MASK_ABSENT
from ffsar_service import __version__
from ffsar_service.output import layout
from ffsar_service.output.spool import Chunk, Setup, SpooledPass
from ffsar_service.records.columns import join_columns
from ffsar_service.records.editing import limits_of
from ffsar_service.records.fields import FIELDS
from ffsar_service.records.kernel_inputs import sample_axis
from ffsar_service.records.one_hertz import OneHertzCollector
from ffsar_service.timescale import ns_to_seconds

#: The first version with `leap_seconds` in `units_metadata`, which our times have.
CF_CONVENTIONS = "CF-1.12"
_MASK_CHUNK_RECORDS = 512

#: Gives a pass's records as `Spool.runs` does.
Runs: TypeAlias = Callable[[SpooledPass], Iterator[tuple[int, Chunk]]]


def write_passes(dataset: netCDF4.Dataset, runs: Runs, passes: list[SpooledPass], *, waveforms: bool = True) -> None:
    setups = list(dict.fromkeys(setup for spooled in passes for setup in spooled.setups))
    methods = sorted({name for spooled in passes for name in spooled.methods})
    axes = np.array([sample_axis(setup.instrument, setup.focusing) for setup in setups])
    dataset.setncatts(attributes := _global_attributes(passes, setups))
    described = json.loads(attributes["setups"])
    dataset.createDimension("time", sum(spooled.records for spooled in passes))
    if waveforms:
        dataset.createDimension("sample", max(spooled.samples for spooled in passes))
        dataset.createDimension("burst", max(spooled.mask_entries for spooled in passes))

    def contents(chunk: Chunk) -> Iterator[tuple[layout.Variable, NDArray[Any]]]:
        return ((name, values) for name, values in _contents(chunk, methods, axes) if waveforms or values.ndim == 1)

    for variable, values in contents(Chunk.blank(0, 0, 0)):
        _define_along_time(dataset, variable, values)
    stored_checksums = _define(dataset, layout.SETUP_CHECKSUM, "i4", ("time",))

    settings = {start.settings_hash: start.settings for spooled in passes for start in spooled.starts}
    limits = limits_of(settings.get(setup.settings_hash, {}) for setup in setups)

    first_row, one_hertz = 0, []
    for index, spooled in enumerate(passes):
        setup_index = np.array([setups.index(setup) for setup in spooled.setups])
        checksums = np.array([layout.setup_checksum(spooled.satellite, setup) for setup in described], "i4")
        collector = OneHertzCollector(in_order=spooled.is_in_order)
        for row, chunk in runs(spooled):
            chunk.context["pass_index"] = index
            chunk.context["setup_index"] = setup_index[chunk.context["setup_index"]]
            collector.add(chunk.columns, limits[chunk.context["setup_index"]])
            rows = slice(first_row + row, first_row + row + len(chunk.columns))
            stored_checksums[rows] = checksums[chunk.context["setup_index"]]
            for variable, values in contents(chunk):
                dataset.variables[variable.name][(rows, *map(slice, values.shape[1:]))] = values
        first_row += spooled.records
        one_hertz.append(collector.finish())
    _write_one_hertz(dataset, one_hertz)


def _contents(chunk: Chunk, methods: list[str], axes: Floats) -> Iterator[tuple[layout.Variable, NDArray[Any]]]:
    """Each variable along time, with these records' values. `axes` has the `sample_axis` of each setup."""
    yield layout.TIME, ns_to_seconds(chunk.columns["time_utc_ns"])
    yield layout.TIME_TAI, ns_to_seconds(chunk.columns["time_tai_ns"])
    for column, variable in layout.VARIABLES.items():
        yield variable, (chunk.columns if column in FIELDS else chunk.context)[column]
    yield layout.REFERENCE_SAMPLE, axes[chunk.context["setup_index"], 0]
    yield layout.SAMPLE_SPACING, axes[chunk.context["setup_index"], 1]
    yield layout.WAVEFORM, chunk.power
    for name in methods:
        columns, power = chunk.method(name)
        for column, variable in layout.method_variables(name).items():
            yield variable, columns[column]
        yield layout.of_method(layout.WAVEFORM, name), power
    yield layout.MASK, chunk.mask


def _define_along_time(dataset: netCDF4.Dataset, variable: layout.Variable, values: NDArray[Any]) -> None:
    if variable is layout.MASK:
        shape = min(len(dataset.dimensions["time"]), _MASK_CHUNK_RECORDS), len(dataset.dimensions["burst"])
        packing = {"fill_value": MASK_ABSENT, "compression": "zlib", "complevel": 1, "chunksizes": shape}
        mask = _define(dataset, variable, values.dtype, ("time", "burst"), **packing)
        mask.set_var_chunk_cache(4 * shape[0] * shape[1] * values.itemsize)  # Four chunks, so that memory stays flat.
    else:
        _define(dataset, variable, values.dtype, ("time", "sample")[: values.ndim])


def _write_one_hertz(dataset: netCDF4.Dataset, of_passes: list[NDArray[np.void]]) -> None:
    means, dimension = join_columns(of_passes), layout.TIME_1HZ.name
    dataset.createDimension(dimension, len(means))
    written = [
        (layout.TIME_1HZ, ns_to_seconds(means["time_utc_ns"])),
        (layout.PASS_INDEX_1HZ, np.arange(len(of_passes), dtype="i4").repeat([len(part) for part in of_passes])),
        *((variable, means[column]) for column, variable in layout.ONE_HERTZ_VARIABLES.items()),
    ]
    for variable, values in written:
        _define(dataset, variable, values.dtype, (dimension,))
    for variable, values in written:
        dataset.variables[variable.name][:] = values


def _define(
    dataset: netCDF4.Dataset, variable: layout.Variable, kind: Any, dimensions: tuple[str, ...], **options: Any
) -> "netCDF4.Variable[Any]":
    time = dimensions[0]
    place = [time.replace("time", name) for name in ("longitude", "latitude")]
    if np.dtype(kind).kind == "f" and variable.name != time:
        options["fill_value"] = np.nan
    created = dataset.createVariable(variable.name, kind, dimensions, **options)
    is_coordinate = variable.name in (time, *place)
    created.setncatts(variable.attributes | ({} if is_coordinate else {"coordinates": " ".join(place)}))
    created.set_auto_maskandscale(False)
    return created


def _global_attributes(passes: list[SpooledPass], setups: list[Setup]) -> dict[str, Any]:
    starts = [start for spooled in passes for start in spooled.starts]
    described = [
        {
            "pass_id": spooled.pass_id,
            "satellite": spooled.satellite,
            "starts": [start.model_dump() for start in spooled.starts],
            "ends": [end.model_dump() for end in spooled.ends],
        }
        for spooled in passes
    ]
    methods = ", ".join(dict.fromkeys(setup.focusing.method for setup in setups))
    attributes = {
        "Conventions": CF_CONVENTIONS,
        "title": f"SAR altimetry records by the method {methods}",
        "history": f"Written by ffsar {__version__}",
        "source": ", ".join(dict.fromkeys(start.source for start in starts)) or "unknown",
        "software_version": __version__,
        "ffsar_format_version": np.int32(layout.FILE_FORMAT_VERSION),
        "ellipsoid": "WGS84",
        "passes": json.dumps(described),
        "setups": json.dumps([setup._asdict() for setup in setups], default=lambda model: model.model_dump()),
    }
    if sources := dict.fromkeys(name for start in starts for name in start.corrections_source.split(", ") if name):
        attributes["corrections_source"] = ", ".join(sources)
    orbits = (str((start.reader_overrides or {}).get("orbit", "")) for start in starts)
    if names := dict.fromkeys(name for listed in orbits for name in listed.split(", ") if name):
        attributes["orbit_source"] = ", ".join(names)
    if len({start.settings_hash for start in starts}) == 1:
        attributes["settings"] = json.dumps(starts[0].settings)
    return attributes
