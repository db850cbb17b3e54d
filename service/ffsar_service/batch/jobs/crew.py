"""Who does a run's work: this process, processes of its own, a Dask cluster or the caller's executor.

This module is quick to import, so that the jobs start while the command itself is still loading.
"""

import math
import multiprocessing
from concurrent.futures import Executor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from ffsar_service.batch.jobs.cluster import Cluster, dask_cluster
from ffsar_service.config import Settings
from ffsar_service.config.machine import spare_memory_bytes, usable_cores
from ffsar_service.errors import UserError
from ffsar_service.option_names import option
from ffsar_service.scratch import scratch_folder

# On one core. A job takes about 1.6 s to load, so on a shorter run the threads of one process finish first.
_LEAST_WORK_S, _LEAST_WORK_PER_JOB_S = 8.0, 2.0
# Less than any job takes once it has the kernels. All jobs start at once, however little work there is.
_LEAST_JOB_BYTES = 100e6
# One at work and one to follow, so that no job waits for the parent.
_TASKS_PER_JOB = 2
# An executor does not tell how many workers it has.
_TASKS_FOR_ANY_EXECUTOR = 1024


class Crew:
    """Use it as a context. It may serve several runs in turn, whose jobs then load only once."""

    def __init__(self, settings: Settings, executor: Executor | None = None, scheduler: str | None = None) -> None:
        #: None if the work stays in this process.
        self.executor = executor
        #: Of each job.
        self.threads = settings.threads if "threads" in settings.model_fields_set else 1
        #: A temporary folder that all jobs share, if they are on this machine.
        self.scratch: Path | None = None
        self._jobs, self._scheduler = settings.jobs, scheduler
        self._cluster: Cluster | None = None
        self._started = ExitStack()
        self._is_local = executor is None and scheduler is None
        self._may_grow, self._budget_bytes = False, 0
        if self._is_local and self._jobs is None:
            self.threads = settings.threads
            # Where another program runs a process on each core, more of them would only take its memory.
            self._may_grow = "threads" not in settings.model_fields_set and not multiprocessing.parent_process()
        elif self._is_local and multiprocessing.current_process().daemon:  # It may have no children.
            self.threads, self._jobs = self.threads * (self._jobs or 1), None

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._cluster = self._started.enter_context(dask_cluster(self._scheduler))
            self.executor = self._cluster.executor
        elif self._is_local and self._jobs and self._jobs > 1:
            _check_memory(self._jobs)
            self._start(self._jobs)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._started.close()

    @property
    def jobs(self) -> int:
        """How many tasks run at once, as far as that is known."""
        if self.executor is None:
            return 1
        return self._jobs or (max(self._cluster.workers(), 1) if self._cluster else usable_cores())

    @property
    def most_tasks(self) -> int:
        """How many may have been handed over, and be unfinished."""
        if self._is_local or (self._cluster and not self._jobs):
            return _TASKS_PER_JOB * self.jobs
        return self._jobs or _TASKS_FOR_ANY_EXECUTOR

    def fit(self, work_s: float, job_bytes: float) -> None:
        """Where the user gave no numbers, start the jobs that so much work on one core pays for, and memory allows."""
        if not self._may_grow or work_s < _LEAST_WORK_S:
            return
        cores = usable_cores()
        if (wanted := min(cores, int(work_s / _LEAST_WORK_PER_JOB_S))) > self.jobs:
            self._budget_bytes = self._budget_bytes if self.executor else spare_memory_bytes()
            if (jobs := min(wanted, int(self._budget_bytes / job_bytes))) > self.jobs:
                self.stop()
                self._start(jobs)
                self._jobs, self.threads = jobs, math.ceil(cores / jobs)

    def _start(self, jobs: int) -> None:
        from ffsar_service.batch.jobs.local import local_processes

        with ExitStack() as started:
            self.scratch = started.enter_context(scratch_folder())
            self.executor = started.enter_context(local_processes(jobs, self.scratch))
            self._started = started.pop_all()


def _check_memory(jobs: int) -> None:
    if (needed_bytes := jobs * _LEAST_JOB_BYTES) > (spare_bytes := spare_memory_bytes()):
        raise UserError(
            f"{jobs:,} jobs need over {needed_bytes / 1e9:,.1f} GB of memory, and {spare_bytes / 1e9:.1f} GB are free. "
            f"Give fewer {option('jobs')}, or leave the number to ffsar."
        )
