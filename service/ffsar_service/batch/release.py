"""Which ffsar this is."""

import hashlib
import os
from functools import cache
from importlib.resources import files
from pathlib import Path

from ffsar_service import __version__


@cache
def release() -> str:
    """The version, and a digest of the source: two installs from git can differ under one number."""
    digest = hashlib.sha256()
    for package in ("ffsar_kernels", "ffsar_schemas", "ffsar_service"):
        for folder, subfolders, names in os.walk(str(files(package))):
            subfolders[:] = sorted(filter(str.isidentifier, set(subfolders) - {"__pycache__"}))
            for name in sorted(name for name in names if name.endswith(".py")):
                digest.update(Path(folder, name).read_bytes())
    return f"{__version__}+{digest.hexdigest()[:8]}"
