"""Where records go: one file, or a folder with a file for each pass."""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import quote

from ffsar_service.errors import UserError
from ffsar_service.output.atomic import NETCDF_SUFFIXES, check_target, ends_in_slash, make_folder

_TABLE_SUFFIX = ".csv"
# Of 255, so that .bufr can take the place of .nc.
_LONGEST_NAME_BYTES = 253


def file_name(pass_id: str) -> str:
    """Escapes a slash, and what Windows refuses in a name, such as a colon. A name that is too long gets a digest."""
    name = f"{quote(pass_id, safe='+')}.nc"
    if len(name) <= _LONGEST_NAME_BYTES:
        return name
    return f"{name[:150]}~{hashlib.sha256(name.encode()).hexdigest()[:16]}.nc"


class Destination(NamedTuple):
    path: Path
    is_folder: bool
    #: Files that must not be replaced.
    inputs: Sequence[Path] = ()
    #: CSV in place of netCDF, and whether that has the 1 Hz records in place of the others.
    is_table: bool = False
    one_hertz: bool = False

    @classmethod
    def parse(cls, text: str, *inputs: Path | None, one_hertz: bool = False) -> Self:
        """A folder is one that exists, or a new name that ends in a slash or has no suffix. Call `sparing` next."""
        path = Path(text)
        try:
            is_folder = path.is_dir() or ends_in_slash(text) or not (path.suffix or path.exists())
            if is_folder and path.exists() and not path.is_dir():
                raise UserError(f"Cannot write into {path}: it is not a folder.")
            if path.is_dir():
                tempfile.TemporaryFile(dir=path).close()
            else:
                check_target(path)
        except OSError as error:
            raise UserError(f"Cannot write {path}: {error.strerror}.") from error
        is_table = not is_folder and path.suffix.lower() == _TABLE_SUFFIX
        if one_hertz and not is_table:
            raise UserError("--one-hertz chooses a table's rows, so -o must end in .csv. netCDF has both rates.")
        return cls(path, is_folder, [*filter(None, inputs)], is_table, one_hertz)

    def sparing(self, *inputs: Path | None) -> Self:
        """With more files that must not be replaced. A file's name is judged now, and a folder's as each is written."""
        spared = [*self.inputs, *filter(None, inputs)]
        if not self.is_folder:
            check_target(self.path, spared, [_TABLE_SUFFIX] if self.is_table else NETCDF_SUFFIXES)
        return self._replace(inputs=spared)

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """Where the files go. A folder that is made for them is removed again if it stays empty."""
        path = self.path if self.is_folder else self.path.parent
        if is_new := not path.is_dir():
            make_folder(f"{path}/")
        try:
            yield path
        finally:
            if is_new:
                with suppress(OSError):
                    path.rmdir()

    def of_passes(self, pass_ids: Iterable[str]) -> list[Self]:
        """This folder's file for each pass, each judged now.

        Two names are one file through a link, and on a disk that ignores case. The later pass then gets a number.
        """
        inputs = {_identity(path): path for path in self.inputs}
        files, taken = [], set[str]()
        for pass_id in pass_ids:
            paths = (self.path / file_name(f"{pass_id}~{number}" if number > 1 else pass_id) for number in count(1))
            path = next(path for path in paths if os.path.realpath(path).casefold() not in taken)
            taken.add(os.path.realpath(path).casefold())
            if identity := _identity(path):
                check_target(path, [inputs[identity]] if identity in inputs else [])
            files.append(self._replace(path=path, is_folder=False, inputs=()))
        return files


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
