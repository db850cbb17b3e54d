"""A line that says what a file was made from, and has the checksum of its contents.

It follows the end of a netCDF-4 file, where HDF5 does not read. No attribute could hold the checksum of the file that
it is in, and a second file for each output could be lost or copied apart. Only a table must have such a second file.
"""

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

_LINE = re.compile(rb"\nffsar receipt 1 ([0-9a-f]{32}) ([0-9]{16}) ([0-9a-f]{64})\n")
_BLOCK_BYTES = 1 << 20


class Receipt(NamedTuple):
    origin: str
    #: Of the contents, without this line.
    size_bytes: int
    checksum: str

    @property
    def line(self) -> bytes:
        return f"\nffsar receipt 1 {self.origin} {self.size_bytes:016} {self.checksum}\n".encode()

    def matches(self, path: Path) -> bool:
        """It reads the whole file."""
        try:
            has_size = path.stat().st_size in (self.size_bytes, self.size_bytes + len(self.line))
            return has_size and _checksum(path, self.size_bytes) == self.checksum
        except OSError:
            return False


_LINE_BYTES = len(Receipt("0" * 32, 0, "0" * 64).line)


def receipt_for(path: Path, origin: str) -> Receipt:
    return Receipt(origin, size_bytes := path.stat().st_size, _checksum(path, size_bytes))


def append_receipt(path: Path, receipt: Receipt) -> None:
    with path.open("ab") as file:
        file.write(receipt.line)


def find_receipt(path: Path, origin: str) -> Receipt | None:
    """The one that ends this file, if it is of that origin."""
    try:
        with path.open("rb") as file:
            file.seek(-_LINE_BYTES, os.SEEK_END)
            found = _LINE.fullmatch(file.read())
    except OSError:
        return None
    return Receipt(origin, int(found[2]), found[3].decode()) if found and found[1].decode() == origin else None


def receipt_beside(table: Path) -> Path:
    return table.with_name(f".{table.name[:200]}.receipt")


def _checksum(path: Path, size_bytes: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(min(_BLOCK_BYTES, size_bytes - file.tell())):
            digest.update(block)
    return digest.hexdigest()
