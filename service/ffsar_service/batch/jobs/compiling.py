"""Loads the kernels in a job, so that many jobs on a cold cache do not each compile them."""

import platform
import threading
import zlib
from pathlib import Path
from typing import Any

from numba.core import event

from ffsar_service.batch.jobs.held_log import held_log
from ffsar_service.config import Settings
from ffsar_service.scratch import locked

#: A file of this name in the run's folder tells the parent why nothing seems to happen.
COMPILING = "compiling"

#: The settings for which this process has the kernels.
_loaded: list[dict[str, Any]] = []


class _NotCompiled(BaseException):
    """No `Exception`, which the engine would take for a cell that failed."""


class _RefusalToCompile(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: object) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCompiled

    def on_end(self, _: object) -> None:
        pass


def load_kernels(settings: Settings, folder: Path) -> None:
    """If Numba's cache lacks any, one job of each machine compiles them while the others wait."""
    from ffsar_service.batch.warm_up import warm_up  # A run of one job has no need of it.

    if _loaded == [settings.values()]:
        return
    with held_log("ffsar_kernels"):
        try:
            with event.install_listener("numba:compile", _RefusalToCompile()):
                warm_up(settings)
        except _NotCompiled:
            (folder / COMPILING).touch()
            with locked(mark := folder / f"compiled-on-{zlib.crc32(platform.node().encode()):08x}"):
                if not (done := mark.with_suffix(".done")).exists():
                    warm_up(settings)
                    done.touch()
    _loaded[:] = [settings.values()]
