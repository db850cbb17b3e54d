"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ffsar_service.errors import UserError
from ffsar_service.scratch import plainly_named, scratch_folder

#: The usual one first. netCDF-4 is HDF5 too.
NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5")
GEOJSON_SUFFIXES = (".geojson", ".json")


def check_target(path: Path, inputs: Sequence[Path] = (), suffixes: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, a file that could not be written or that would replace an input.

    With `suffixes`, also one whose name promises another format.
    """
    try:
        if path.exists() and not path.is_file():
            raise UserError(f"Cannot write {path}: it is {'a folder' if path.is_dir() else 'no regular file'}.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise UserError(f"Cannot write {path}: it is also an input. Choose another output.")
        if suffixes and _format_suffix(path) not in ("", *suffixes):
            raise UserError(f"Cannot write {path}: this output is never a {path.suffix} file. End it in {suffixes[0]}.")
        if not path.parent.is_dir():
            raise UserError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from error


def _format_suffix(path: Path) -> str:
    """Digits alone, as in `run-0.2`, name no format."""
    return "" if path.suffix[1:].isdigit() else path.suffix.lower()


def ends_in_slash(name: str | Path) -> bool:
    return str(name).endswith(("/", os.sep))


def make_folder(name: str | Path) -> Path:
    """Give the name as it was typed: a new one with a suffix must end in a slash."""
    path = Path(name)
    try:
        if _format_suffix(path) and not (ends_in_slash(name) or path.exists()):
            raise UserError(f"Cannot write {path}: this output is a folder. Drop {path.suffix}, or end the name in /.")
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"Cannot make the folder {path}: {error.strerror}.") from error
    return path


def put_in_place(draft: Path, path: Path) -> None:
    """Move a finished draft from a scratch folder on the disk of `path`. A link there may lead to another disk."""
    if path.is_symlink():
        with replacing(path) as beside_target:
            shutil.move(draft, beside_target)
        return
    try:
        draft.replace(path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from error


@contextmanager
def replacing(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """A name to write to. The file takes the place of `path` only if the block succeeds.

    `drafts` is a folder on the same disk. It spares a large folder the search for drafts that were abandoned.
    """
    final = path.resolve()
    parent = drafts if drafts and not path.is_symlink() else final.parent
    try:
        with scratch_folder(parent) as folder, plainly_named(folder) as plain_folder:
            yield (draft := plain_folder / "draft")
            with draft.open("r+b") as file:  # Windows syncs only a file that is open for writing.
                os.fsync(file.fileno())
            draft.replace(final)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError.
        raise UserError(f"Cannot write {path}: {getattr(error, 'strerror', None) or error}.") from error
