"""Finds the products in files, folders and zips, by their contents."""

import hashlib
import lzma
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import NETCDF_SIGNATURES
from ffsar_service.formats.size_limits import check_zip
from ffsar_service.formats.unchanged import Stamp, stamp_of, unchanged
from ffsar_service.scratch import locked, remove_abandoned, scratch_folder

# How the products begin that are not netCDF. The .HDR file beside CryoSat-2's repeats its header, and is not needed.
_BINARY_SIGNATURES = (b'PRODUCT="CS_',)
_ZIP_SIGNATURE = b"PK"
_HEAD_BYTES = max(map(len, (*NETCDF_SIGNATURES, *_BINARY_SIGNATURES)))
_PRODUCT_SUFFIXES = (".nc", ".nc4", ".dbl", ".zip")
_PRODUCT_FOLDERS = (".sen3", ".sen6")
# What zipfile raises for damage, for a password, and for an unknown compression.
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError)


class NotAnInputError(UserError):
    """A file that belongs beside the inputs. In a folder it is passed over."""


class NoProductInZipError(UserError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"The zip {path} holds no netCDF file and no CryoSat-2 .DBL file.")
        self.path = path


class Source(NamedTuple):
    """A file, or a member of a zip."""

    path: Path
    member: str | None = None
    #: The version of the file that was found. `on_disk` gives no other.
    stamp: Stamp | None = None
    #: A folder in which processes share one unpacked copy of the member. Whoever names it removes that copy.
    unpack_into: Path | None = None

    @property
    def label(self) -> Path:
        return self.path / self.member.lstrip("/") if self.member else self.path

    @property
    def is_unchanged(self) -> bool:
        try:
            return stamp_of(self.path) == self.stamp
        except UserError:
            return False


def name_with_product(path: Path) -> str:
    """A file's name, after its folder's if that is a Sentinel product: the files in those all have the same names."""
    return f"{path.parent.name}/{path.name}" if path.parent.suffix.startswith(".SEN") else path.name


def find_sources(path: Path, errors: list[UserError]) -> list[Source]:
    """Below a folder, all that looks like a product. A fault is added to `errors`, and costs nothing else."""
    errors_before, sources = len(errors), list(each_source(path, errors))
    if not sources and len(errors) == errors_before:
        errors.append(UserError(f"The folder {path} holds no netCDF file, no CryoSat-2 .DBL file and no zip of one."))
    return sources


def each_source(
    path: Path, errors: list[UserError], other_suffixes: tuple[str, ...] = (), *, in_folder: bool = False
) -> Iterator[Source]:
    """As `find_sources`, one at a time, and also the files that end in `other_suffixes`.

    With `in_folder`, a file is judged as if it had been found in a folder.
    """
    is_folder = os.path.isdir(path)  # noqa: PTH112 (it never raises)
    in_folder |= is_folder
    for file in walk(path, errors, set()) if is_folder else [path]:
        try:
            stamp, head = stamp_of(file), _head(file)
            if head.startswith(_ZIP_SIGNATURE):
                # Office documents are zips too.
                members = _members(file, stamp, other_suffixes)
                if not members and (not in_folder or file.suffix.lower() in (".zip", *other_suffixes)):
                    errors.append(NoProductInZipError(file))
                yield from members
            elif not in_folder or _looks_like_product(file.name, head, other_suffixes):
                yield Source(file, stamp=stamp)
        except UserError as error:
            errors.append(error)


def walk(folder: Path, errors: list[UserError], visited: set[Path]) -> Iterator[Path]:
    """Follows links, since archives are often put together from them."""
    try:
        if folder.resolve() in visited:
            return
        visited.add(folder.resolve())
        entries = sorted(entry for entry in folder.iterdir() if not _is_hidden(entry.name))
        folders = {entry for entry in entries if entry.is_dir()}
        files = {entry for entry in entries if entry.is_file() or entry.suffix.lower() in _PRODUCT_SUFFIXES}
    except OSError as error:
        errors.append(UserError(f"Cannot read the folder {folder}: {error.strerror}."))
        return
    if folder.suffix.lower() in _PRODUCT_FOLDERS and all(entry.suffix == ".xml" for entry in entries):
        errors.append(UserError(f"{folder} holds no netCDF file. The download may be incomplete."))
    for entry in entries:
        if entry in folders:
            yield from walk(entry, errors, visited)
        elif entry in files:
            yield entry


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _head(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise UserError(f"Cannot read {path}: it is no regular file. Save it to disk first.")
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error


def is_zip(path: Path) -> bool:
    return path.is_file() and _head(path).startswith(_ZIP_SIGNATURE)


def is_binary_product(path: Path) -> bool:
    return _head(path).startswith(_BINARY_SIGNATURES)


def _looks_like_product(name: str, head: bytes, other_suffixes: tuple[str, ...]) -> bool:
    """The name counts too, so that a failed download is reported and not passed over."""
    signatures = *NETCDF_SIGNATURES, *_BINARY_SIGNATURES
    return head.startswith(signatures) or name.lower().endswith(
        (*_PRODUCT_SUFFIXES, *_PRODUCT_FOLDERS, *other_suffixes)
    )


@contextmanager
def _open_zip(path: Path, stamp: Stamp, into: Path | None = None) -> Iterator[zipfile.ZipFile]:
    try:
        with unchanged(path, since=stamp), zipfile.ZipFile(path) as archive:
            check_zip(archive, path, stamp.size_bytes)
            yield archive
    except _ZIP_FAULTS as error:
        cause = "needs a password" if "encrypted" in str(error) else f"is truncated or damaged ({error})"
        if isinstance(error, NotImplementedError):
            cause = "has a compression that is not supported. Unpack it first"
        raise UserError(f"Cannot read {path}: the zip {cause}.") from error
    except OSError as error:
        raise UserError(
            f"Cannot unpack {path} into {into or tempfile.gettempdir()}: {error.strerror or error}."
        ) from error


def _members(path: Path, stamp: Stamp, other_suffixes: tuple[str, ...]) -> list[Source]:
    members = []
    with _open_zip(path, stamp) as archive:
        for entry in archive.infolist():
            if entry.is_dir() or any(_is_hidden(part) for part in PurePosixPath(entry.filename).parts):
                continue
            with archive.open(entry) as file:
                if _looks_like_product(entry.filename, file.read(_HEAD_BYTES), other_suffixes):
                    members.append(Source(path, entry.filename, stamp))
    return sorted(members)


class _Unpacked:
    """A zip's member as a temporary file, which lasts as long as this object."""

    def __init__(self, path: Path, member: str, stamp: Stamp) -> None:
        with ExitStack() as scratch:
            with _open_zip(path, stamp) as archive, archive.open(member) as packed:
                folder = scratch.enter_context(scratch_folder())
                self.path = folder / f"unpacked{_suffix(member)}"
                with self.path.open("wb") as file:
                    shutil.copyfileobj(packed, file, 1 << 20)
            weakref.finalize(self, scratch.pop_all().close)


def _suffix(member: str) -> str:
    suffix = PurePosixPath(member).suffix
    return suffix if suffix.lower() in _PRODUCT_SUFFIXES else ""


def shared_copy(source: Source) -> Path:
    """Where the member lies in `source.unpack_into`, once it is unpacked."""
    assert source.unpack_into
    name = hashlib.sha256(ascii((str(source.path), source.member, source.stamp)).encode()).hexdigest()[:32]
    return source.unpack_into / f"{name}{_suffix(source.member or '')}"


def _unpacked_for_all(source: Source, member: str, stamp: Stamp) -> Path:
    copy = shared_copy(source)
    with _open_zip(source.path.absolute(), stamp, copy.parent) as archive, locked(copy.with_suffix(".lock")):
        if not copy.exists():
            with scratch_folder(copy.parent) as folder:
                with archive.open(member) as packed, (draft := folder / copy.name).open("wb") as file:
                    shutil.copyfileobj(packed, file, 1 << 20)
                if not copy.exists():  # Some file systems keep a lock to one machine.
                    draft.replace(copy)
    return copy


@lru_cache(maxsize=1)  # Products take gigabytes, so only the last is kept: one zip alone is unpacked once.
def _kept_unpacked(path: Path, member: str, stamp: Stamp) -> _Unpacked:
    return _Unpacked(path, member, stamp)


def remove_unpacked() -> None:
    """Frees the temporary space now, and what killed runs left. Otherwise ours waits for the interpreter's exit."""
    _kept_unpacked.cache_clear()
    remove_abandoned()


@contextmanager
def on_disk(source: Source, *, keep: bool = False) -> Iterator[Path]:
    """The source as a plain file. It is refused if it has changed since it was found, also as the block ends.

    With `keep`, a zip's member stays unpacked for the next call, until another is kept or `remove_unpacked` is called.
    """
    unpack = _kept_unpacked if keep else _Unpacked
    stamp = source.stamp or stamp_of(source.path)
    with unchanged(source.path, since=stamp):
        if source.member and source.unpack_into:
            yield _unpacked_for_all(source, source.member, stamp)
            return
        unpacked = unpack(source.path.absolute(), source.member, stamp) if source.member else None
        try:
            yield unpacked.path if unpacked else source.path
        finally:
            del unpacked  # An error keeps this frame, and would keep the file as long as a caller keeps the error.
