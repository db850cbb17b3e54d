"""Hands tasks to the crew, a few at a time, and passes on their results, their progress and what they logged."""

import logging
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ffsar_service.batch.jobs import worker
from ffsar_service.batch.jobs.compiling import COMPILING
from ffsar_service.batch.jobs.crew import Crew
from ffsar_service.batch.jobs.held_log import Said
from ffsar_service.batch.jobs.worker import Order, Reply
from ffsar_service.batch.jobs.workshop import Workshop
from ffsar_service.batch.release import release
from ffsar_service.errors import UserError
from ffsar_service.option_names import are_keywords, option
from ffsar_service.scratch import scratch_folder

_POLL_S = 0.5
# All jobs together, so that a cluster's file system is not kept busy with them.
_MOST_PROGRESS_NOTES_PER_S = 50

log = logging.getLogger(__name__)


class Task(NamedTuple):
    #: It is called with a `Workshop` and the arguments. It may run twice, so it writes only to new drafts.
    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()
    #: Is given the reply, in the parent. The tasks that it returns go before all that have not been handed over.
    then: Callable[[Reply], Iterable["Task"] | None] = lambda _: None
    #: The inputs that it reads.
    paths: Sequence[Path] = ()
    #: Its share of the progress.
    bursts: int = 0


@dataclass
class _Running:
    task: Task
    number: int
    counted_bursts: int = 0

    def add(self, advance: Callable[[int], None], bursts: int) -> None:
        self.note(self.counted_bursts + bursts, advance)

    def note(self, done_bursts: int, advance: Callable[[int], None]) -> None:
        new = max(min(done_bursts, self.task.bursts) - self.counted_bursts, 0)
        self.counted_bursts += new
        advance(new)


class _Call(NamedTuple):
    """Unpickling it makes the call.

    So the executor is given only `pickle.loads` and bytes. A Dask scheduler then needs no ffsar, and a worker that
    lacks it fails with an error that we can explain.
    """

    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return worker.run_order, self.arguments


class Dispatcher:
    def __init__(self, crew: Crew, workshop: Workshop, inputs: Iterable[Path]) -> None:
        self.crew, self.workshop = crew, workshop
        is_relative = not all(path.is_absolute() for path in (*inputs, *workshop.plan().paths))
        self._directory = Path.cwd() if is_relative else None
        self._numbers, self._said, self._polled_s = count(), set[Hashable](), 0.0
        self._is_prepared = False

    def run(self, tasks: Iterable[Task], advance: Callable[[int], None] = lambda _: None) -> None:
        """Returns when all are done, with those that follow from them. `tasks` is read only as there is room."""
        if self.crew.executor is None:
            with threadpool_limits(1):
                self._run_here(tasks, advance)
        else:
            self._run_in_jobs(iter(tasks), advance)

    def say(self, said: Iterable[Said]) -> None:
        """Log what no task has logged before."""
        for entry in said:
            if entry.topic not in self._said:
                self._said.add(entry.topic)
                with worker.TURN:  # A task in another thread of this process would take it for its own.
                    logging.getLogger(entry.logger).log(entry.level, "%s", entry.message)

    def _run_here(self, tasks: Iterable[Task], advance: Callable[[int], None]) -> None:
        for task in tasks:
            running = _Running(task, 0)
            workshop = self.workshop.for_task(self.crew.threads, partial(running.add, advance))
            reply = worker.perform(task.function, workshop, task.arguments)
            self.say(reply.log)
            self._run_here(self._finish(running, reply, advance), advance)

    def _run_in_jobs(self, tasks: Iterator[Task], advance: Callable[[int], None]) -> None:
        urgent, running = deque[Task](), dict[Future[bytes], _Running]()
        #: What is logged comes in the order of the tasks, as from one job. None stands for a task that is not done.
        logs: dict[int, Sequence[Said] | None] = {}
        while True:
            while len(running) < self.crew.most_tasks and (task := urgent.popleft() if urgent else next(tasks, None)):
                started = _Running(task, next(self._numbers))
                running[self._submit(started)], logs[started.number] = started, None
            if not running:
                return
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                with _deaths_explained():
                    reply: Reply = pickle.loads(future.result())
                logs[(ended := running.pop(future)).number] = reply.log
                urgent += self._finish(ended, reply, advance)
            while logs and (said := logs[first := next(iter(logs))]) is not None:
                self.say(said)
                del logs[first]
            self._poll(running.values(), advance)

    def _submit(self, running: _Running) -> Future[bytes]:
        task, folder, executor = running.task, self.workshop.folder, self.crew.executor
        assert executor
        if not self._is_prepared:
            (folder / worker.PROGRESS).mkdir()
            (folder / worker.PLAN).write_bytes(pickle.dumps(self.workshop.plan(), pickle.HIGHEST_PROTOCOL))
            self._is_prepared = True
        circumstances = self.crew.threads, self._progress_interval_s, self._directory, are_keywords()
        order = pickle.dumps(Order(task.function, task.arguments, task.paths, running.number, *circumstances))
        with _deaths_explained():
            return executor.submit(pickle.loads, pickle.dumps(_Call((release(), str(folder), order))))

    @property
    def _progress_interval_s(self) -> float:
        return max(_POLL_S, self.crew.jobs / _MOST_PROGRESS_NOTES_PER_S)

    def _finish(self, ended: _Running, reply: Reply, advance: Callable[[int], None]) -> Iterable[Task]:
        for path in reply.unseen:
            if os.path.exists(path):  # noqa: PTH110 (it never raises)
                raise UserError(
                    f"A worker on {reply.machine} cannot see {path.absolute()}. All machines need it under that name."
                )
        if reply.error:
            self.say(reply.log)
            raise reply.error
        ended.note(ended.task.bursts, advance)
        return ended.task.then(reply) or ()

    def _poll(self, running: Iterable[_Running], advance: Callable[[int], None]) -> None:
        advance(0)  # It also raises a signal that a library has swallowed.
        if time.monotonic() - self._polled_s < self._progress_interval_s:
            return
        self._polled_s, folder = time.monotonic(), self.workshop.folder
        notes = {path.name: path for path in (folder / worker.PROGRESS).iterdir()}
        for task in running:
            done_bursts = 0
            with suppress(KeyError, OSError, ValueError):  # It is being written, or has just gone.
                done_bursts = int(notes[str(task.number)].read_bytes())
            task.note(done_bursts, advance)
        if (folder / COMPILING).exists():
            self.say([Said(log.name, logging.INFO, "Compiling the kernels. This takes a minute or two.", "compiling")])


@contextmanager
def _deaths_explained() -> Iterator[None]:
    resume = option("resume", True)
    try:
        yield
    except ImportError as error:
        raise UserError(f"A worker cannot load this release of ffsar: {error}. Install it on all machines.") from error
    except CancelledError as error:
        raise UserError(f"The executor has stopped, or cannot be reached. Run again with {resume}.") from error
    except Exception as error:
        # Dask gives a task up once several workers have died with it.
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise UserError(
                f"A job was killed, perhaps for lack of memory. Run again with {resume}, and fewer {option('jobs')} "
                "or more memory."
            ) from error
        raise


@contextmanager
def run_folder(parent: Path, crew: Crew) -> Iterator[Path]:
    """A folder for a run's drafts. No task touches it, or netCDF in this process, after the block."""
    with scratch_folder(parent) as scratch:
        (folder := scratch / "run").mkdir()
        try:
            yield folder
        except BaseException:
            crew.stop()
            with suppress(OSError):
                folder.rename(scratch / "ended")  # Tasks elsewhere can add no file while it is removed, and give up.
            with worker.TURN:
                raise
