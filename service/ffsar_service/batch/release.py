"""Which ffsar this is."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

from ffsar_service import __version__


@cache
def release() -> str:
    """The version, and a digest of the source: two installs from git can differ under one number."""
    digest = hashlib.sha256()
    for package in ("ffsar_kernels", "ffsar_schemas", "ffsar_service"):
        for path in sorted(Path(str(files(package))).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:8]}"
