"""Processes on this machine, which end with the one that started them.

Each of them imports this module first, so it imports little.
"""

import importlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path

import loky

from ffsar_service.errors import UserError
from ffsar_service.interpreter import ONE_BLAS_THREAD, collect_garbage_seldom
from ffsar_service.option_names import option

# Loading the kernels and a first pass would look like a leak to loky, which would then replace the process.
_ENVIRONMENT = ONE_BLAS_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


@contextmanager
def local_processes(count: int, scratch: Path) -> Iterator[Executor]:
    """They begin to load at once, and are killed as the block ends. Their temporary files go to `scratch`.

    Unlike the standard library's pool, loky's neither forks a threaded program nor runs a script's code again.
    """
    lifeline, held_end = Pipe(duplex=False)
    with lifeline, held_end, ExitStack() as started:
        try:
            with _hangups_blocked():
                pool = loky.ProcessPoolExecutor(
                    count, initializer=_begin, initargs=(lifeline, scratch), env=_ENVIRONMENT
                )
                started.callback(pool.shutdown, kill_workers=True)
                pool.submit(os.getpid)  # The first task starts them all.
        except (OSError, NotImplementedError) as error:  # Some sandboxes have no semaphores.
            raise UserError(f"Cannot start {count} jobs: {error}. Give {option('jobs', 1)}.") from error
        yield pool


@contextmanager
def _hangups_blocked() -> Iterator[None]:
    """For good in what is started meanwhile. loky's helpers would die of a hangup, and then be needed to clean up."""
    if sys.platform == "win32":
        yield
    else:
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _begin(lifeline: Connection, scratch: Path) -> None:
    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all of a terminal's processes. The parent stops us.
    threading.Thread(target=end_with_parent, daemon=True).start()
    tempfile.tempdir = str(scratch)
    collect_garbage_seldom()
    importlib.import_module("ffsar_service.batch.tasks")
