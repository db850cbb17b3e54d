"""Stored waveforms, ours or another processor's, as what a run would have given."""

from collections.abc import Iterator
from pathlib import Path

import netCDF4

from ffsar_kernels.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M
from ffsar_schemas import PassEnd, PassStart
from ffsar_service.errors import UserError
from ffsar_service.missions.cryosat2_l1b import is_cryosat2_l1b, read_cryosat2_l1b
from ffsar_service.missions.product import ProductFile
from ffsar_service.missions.smap import has_waveforms, is_smap, read_smap
from ffsar_service.missions.sources import has_raw_echoes
from ffsar_service.output.reader import is_records_file, read_records
from ffsar_service.stream.records import Records


def has_stored_waveforms(dataset: netCDF4.Dataset) -> bool:
    return is_records_file(dataset) or has_waveforms(dataset) or is_cryosat2_l1b(dataset)


def stored_outputs(dataset: netCDF4.Dataset, path: Path) -> Iterator[PassStart | Records | PassEnd]:
    """The records of any file of waveforms that ffsar reads."""
    if is_records_file(dataset):
        return read_records(dataset, path)
    if is_smap(dataset):
        return _with_start(read_smap(dataset, path), path)
    if is_cryosat2_l1b(dataset):
        return _with_start(read_cryosat2_l1b(dataset, path), path)
    advice = " For raw echoes, use `ffsar process`." if has_raw_echoes(ProductFile(dataset, path, {})) else ""
    raise UserError(f"{path} holds no waveforms that can be retracked: ffsar's, SMAP's or CryoSat-2 SAR L1B.{advice}")


def _with_start(outputs: Iterator[Records], path: Path) -> Iterator[PassStart | Records]:
    """Another processor's file is one pass. Its start keeps the source and the settings for what is made of it."""
    if first := next(outputs, None):
        yield PassStart(
            **first.origin._asdict(),
            source=path.name.encode(errors="replace").decode(),
            ellipsoid="WGS84",
            semi_major_axis_m=WGS84_SEMI_MAJOR_AXIS_M,
            flattening=WGS84_FLATTENING,
            settings=first.focusing.model_dump(),
        )
        yield first
        yield from outputs
