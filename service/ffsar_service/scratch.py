"""Folders for drafts and unpacked files. One that a killed run left is removed by the next run that works beside it."""

import os
import platform
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import lock_descriptor, unlock_descriptor

_PREFIX, _SUFFIX, _LOCK, _WAS_LOCKED = ".ffsar-", ".part", ".lock", ".was-locked"
_OWN_PREFIX = f"{_PREFIX}{zlib.crc32(platform.node().encode()):08x}-"
# Some cluster file systems keep a lock to one machine, so another machine's folder must also be old.
_FOREIGN_AGE_S = 86_400.0
#: A folder with this file in it outlasts its run, for a week.
KEEP, _KEPT_S = ".keep", 7 * 86_400.0


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """In `parent`, or in TMPDIR. It holds a lock, which the system frees however the process ends."""
    remove_abandoned(parent)
    folder = Path(tempfile.mkdtemp(_SUFFIX, _OWN_PREFIX, parent)).absolute()
    try:
        with locked(folder / _LOCK) as is_locked:
            # Marked only once the lock is held. So where there are no locks, no other run removes this.
            if is_locked:
                (folder / _WAS_LOCKED).touch()
            yield folder
    finally:
        if not (folder / KEEP).exists():
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Waits for other processes that hold this file's lock. Gives False on a file system that has no locks."""
    with path.open("ab") as file:
        is_locked = False
        with suppress(OSError):
            is_locked = lock_descriptor(file.fileno())
        try:
            yield is_locked
        finally:
            if is_locked:
                unlock_descriptor(file.fileno())  # A child that was forked meanwhile would keep it.


def kept_folders(parent: Path, label: bytes) -> list[Path]:
    """Those whose file `KEEP` holds this label, which no process uses, and which only this user can have written to."""
    found = []
    for folder in sorted(parent.glob(f"{_PREFIX}*{_SUFFIX}")):
        with suppress(OSError):
            if (folder / KEEP).read_bytes() == label and _is_free(folder):
                with tempfile.TemporaryFile(dir=parent) as own:
                    if folder.lstat().st_uid == os.fstat(own.fileno()).st_uid:
                        found.append(folder)
    return found


def remove_abandoned(parent: Path | None = None) -> None:
    for folder in (parent or Path(tempfile.gettempdir())).glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError):
            if _is_abandoned(folder):
                shutil.rmtree(folder)


def _is_abandoned(folder: Path) -> bool:
    least_age_s = _KEPT_S if (folder / KEEP).exists() else 0 if folder.name.startswith(_OWN_PREFIX) else _FOREIGN_AGE_S
    is_old = not least_age_s or time.time() - folder.stat().st_mtime > least_age_s
    return is_old and (folder / _WAS_LOCKED).exists() and _is_free(folder)


def _is_free(folder: Path) -> bool:
    """Leaves the lock closed, since Windows removes no open file."""
    if not (folder / _WAS_LOCKED).exists():
        return True
    with (folder / _LOCK).open("r+b") as lock:
        return lock_descriptor(lock.fileno(), blocking=False)


@contextmanager
def plainly_named(path: Path) -> Iterator[Path]:
    """A name for the netCDF library, which takes a backslash for a slash and refuses what is not UTF-8.

    It is absolute, so that the library cannot take it for a URL.
    """
    path = path.absolute()
    # On Windows a backslash is a slash, and a link needs a privilege.
    if not re.search(r"[\\\ud800-\udfff]", path.as_posix()):
        yield path
        return
    with scratch_folder() as folder:
        (link := folder / "link").symlink_to(path)
        yield link
