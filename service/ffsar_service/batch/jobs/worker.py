"""Runs a task where the executor has put it: perhaps on another machine, in another folder or beside other threads."""

import os
import pickle
import platform
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, chdir, contextmanager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from ffsar_service.batch.jobs.compiling import load_kernels
from ffsar_service.batch.jobs.held_log import Said, held_log
from ffsar_service.batch.jobs.workshop import Workshop, WorkshopPlan
from ffsar_service.batch.release import release
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import remove_unpacked
from ffsar_service.option_names import options_as_keywords

#: The tasks of a process take turns, since the netCDF library is not safe in threads.
TURN = threading.RLock()
#: In the run's folder: what the workshop is made from, and a file for each task that is at work.
PLAN, PROGRESS = "plan", "progress"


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
    load_kernels(_plan(folder).settings, folder)
    return _plan(folder).opened(), ThreadpoolController()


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
