"""Digests of all that decides an output's contents. Where two are equal, making it again would change nothing."""

import hashlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path

from ffsar_service.auxiliary.corrections import CorrectionTable
from ffsar_service.batch.release import release
from ffsar_service.config import Inputs, InputSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import name_with_product, walk
from ffsar_service.formats.unchanged import Stamp, stamp_of
from ffsar_service.inputs import Pass
from ffsar_service.inputs.selection import Selection

_SHAPEFILE_SUFFIXES = (".shx", ".dbf", ".prj", ".SHX", ".DBF", ".PRJ")


def digest_of(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def origin_of_run(
    inputs: Inputs, selection: Selection | None, settings: Settings, corrections: CorrectionTable | None
) -> str:
    """Of what all passes of a run share."""
    names = set(InputSettings.model_fields) - {"orbit", "calibration", "coastline"}
    return digest_of(
        release(),
        settings.values(),
        settings.model_dump(include=names),
        selection and (selection.period, inputs.bbox),
        inputs.region and _contents(inputs.region),
        _contents(settings.coastline_file) if settings.coastline_file else settings.coastline,
        settings.calibration and _version(settings.calibration),
        [_version(file) for path in settings.orbit for file in _files(path)],
        corrections and ([_version(path) for path in corrections.all_paths], bool(corrections.models)),
    )


def origin_of_pass(of_run: str, planned: Pass) -> str:
    sources = [granule.source for granule in planned.granules]
    versions = [(name_with_product(source.label), _lasting(source.stamp)) for source in sources]
    return digest_of(of_run, planned.pass_id, versions)


def _lasting(stamp: Stamp | None) -> tuple[int, ...]:
    """Without the inode, which some file systems number anew each time that they are mounted."""
    return (stamp.size_bytes, stamp.modified_ns, stamp.changed_ns) if stamp else ()


def _version(path: Path) -> object:
    try:
        return (path.name, _lasting(stamp_of(path))) if path.is_file() else _unique()
    except UserError:
        return _unique()


def _contents(path: Path) -> object:
    """Of a map, since Python's geometries come as a new file each time."""
    if not path.is_file():
        return _unique()
    checksums = []
    for part in (path, *(map(path.with_suffix, _SHAPEFILE_SUFFIXES) if path.suffix.lower() == ".shp" else ())):
        if part.is_file():
            with part.open("rb") as file:
                checksums.append(hashlib.file_digest(file, "sha256").hexdigest())
    return checksums


def _unique() -> str:
    """For a pipe, which may give anything."""
    return uuid.uuid4().hex


def _files(path: Path) -> Iterator[Path]:
    return walk(path, [], set()) if path.is_dir() else iter([path])
