"""Runs a task where the executor has put it: perhaps on another machine, in another folder or beside other threads."""

import logging
import os
import pickle
import platform
import threading
import time
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event
from threadpoolctl import ThreadpoolController

from ffsar_service.batch.jobs.workshop import Workshop, WorkshopPlan
from ffsar_service.batch.release import release
from ffsar_service.batch.warm_up import warm_up
from ffsar_service.config import Settings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import remove_unpacked
from ffsar_service.option_names import options_as_keywords
from ffsar_service.scratch import locked

#: The tasks of a process take turns, since the netCDF library is not safe in threads.
TURN = threading.RLock()
#: In the run's folder: what the workshop is made from, a file for each task that is at work, and a mark.
PLAN, PROGRESS, COMPILING = "plan", "progress", "compiling"


class Order(NamedTuple):
    """A task as it travels. `function` is called with the workshop and the arguments."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    #: The files that it reads.
    paths: Sequence[Path]
    number: int
    threads: int
    progress_interval_s: float
    #: The run's working directory, if any of its paths is relative.
    directory: Path | None
    as_keywords: bool


class Said(NamedTuple):
    logger: str
    level: int
    message: str
    #: What is said once: the message, unless `extra={"topic": ...}` makes several that differ count as one.
    topic: Hashable


class Reply(NamedTuple):
    value: Any
    log: Sequence[Said] = ()
    error: UserError | None = None
    #: Those of the task's files that this machine does not have.
    unseen: Sequence[Path] = ()
    machine: str = ""


def run_order(its_release: str, folder: str, order: bytes) -> bytes:
    """Takes and gives only plain types, so that a worker of another release can still say what is wrong."""
    machine = platform.node()
    if its_release != release():
        raise UserError(
            f"A worker on {machine} has ffsar {release()}, and this command {its_release}. "
            "Install the same on all machines, and start the workers again."
        )
    with TURN:
        if not Path(folder, PLAN).exists():  # Or else the run has ended, and nobody waits for the answer.
            raise UserError(
                f"A worker on {machine} cannot see the output's folder, {Path(folder).parents[1]}. "
                "All machines need it under that name, and the same user."
            )
        return pickle.dumps(_run(Path(folder), pickle.loads(order))._replace(machine=machine), pickle.HIGHEST_PROTOCOL)


def _run(folder: Path, order: Order) -> Reply:
    with ExitStack() as stack:
        if order.directory and order.directory.is_dir():
            stack.enter_context(chdir(order.directory))
        elif order.directory:
            return Reply(None, unseen=[order.directory])
        stack.enter_context(options_as_keywords() if order.as_keywords else nullcontext())
        stack.callback(remove_unpacked)
        plan = _plan(folder)
        if unseen := [path for path in plan.paths if not os.path.exists(path)]:  # noqa: PTH110 (it never raises)
            return Reply(None, unseen=unseen)
        with held_log():  # The parent has opened the same files, and said what there is to say of them.
            workshop, blas = _workshop(folder)
        stack.enter_context(blas.limit(limits=1))
        advance = stack.enter_context(_progress(folder / PROGRESS / str(order.number), order.progress_interval_s))
        reply = perform(order.function, workshop.for_task(order.threads, advance), order.arguments)
        return reply._replace(unseen=[path for path in order.paths if not os.path.exists(path)])  # noqa: PTH110


def perform(function: Callable[..., Any], workshop: Workshop, arguments: tuple[Any, ...]) -> Reply:
    with held_log() as log:
        try:
            return Reply(function(workshop, *arguments), log)
        except UserError as error:
            return Reply(None, log, error)


@lru_cache(maxsize=1)
def _plan(folder: Path) -> WorkshopPlan:
    plan: WorkshopPlan = pickle.loads((folder / PLAN).read_bytes())
    return plan


@lru_cache(maxsize=1)
def _workshop(folder: Path) -> tuple[Workshop, ThreadpoolController]:
    _load_kernels(_plan(folder).settings, folder)
    return _plan(folder).opened(), ThreadpoolController()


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


_loaded: list[dict[str, Any]] = []


def _load_kernels(settings: Settings, folder: Path) -> None:
    """If Numba's cache lacks any, one job of each machine compiles them while the others wait."""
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


@contextmanager
def _progress(path: Path, interval_s: float) -> Iterator[Callable[[int], None]]:
    """An executor has no way to tell of progress, or to stop a task. So the task writes its count to a file.

    That fails once the run has ended and removed its folder, which ends the task too.
    """
    done, due_s = 0, time.monotonic() + interval_s

    def advance(bursts: int) -> None:
        nonlocal done, due_s
        done += bursts
        if time.monotonic() >= due_s:
            path.write_bytes(b"%d" % done)
            due_s = time.monotonic() + interval_s

    try:
        yield advance
    finally:
        with suppress(OSError):
            path.unlink()


class _Holder(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.said: dict[Hashable, Said] = {}

    def emit(self, record: logging.LogRecord) -> None:
        topic = getattr(record, "topic", message := record.getMessage())
        self.said.setdefault(topic, Said(record.name, record.levelno, message, topic))


@contextmanager
def held_log(name: str = "ffsar_service") -> Iterator[list[Said]]:
    """What is logged within the block is in the list afterwards, once, and goes nowhere else."""
    logger, holder, said = logging.getLogger(name), _Holder(), list[Said]()
    handlers, propagates, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [holder], False
    logger.setLevel(min(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield said
    finally:
        logger.handlers, logger.propagate = handlers, propagates
        logger.setLevel(level)
        said += holder.said.values()
