"""Turns the processor's jobs into records.

The calling thread reads the events and prepares each burst. Other threads focus and retrack, a few cells to a task, and
never wait for each other.

A burst is prepared from itself alone, and a cell is focused and retracked from its own bursts. So neither the grouping
of the jobs nor the number of threads can change a bit of the result. For the same reason, the cells of a second that
another worker has published can be computed again for its 1 Hz record.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus import focuser
from ffsar_kernels.options import CELL_NS, CELL_RATE_HZ
from ffsar_schemas import DeadLetter, Focusing, PassEnd, PassStart
from ffsar_service import __version__
from ffsar_service.config import FocusingSettings, Settings, hash_settings
from ffsar_service.records.columns import OneHertzRecord, Origin, Records, join_columns
from ffsar_service.records.editing import limits_of
from ffsar_service.records.kernel_inputs import kernel_inputs
from ffsar_service.records.one_hertz import one_hertz_means
from ffsar_service.records.retracking import RecordRetracker
from ffsar_service.stream.carried import bias_tables_of
from ffsar_service.stream.cell import focus_cells
from ffsar_service.stream.events import CellJob, Event, OneHertzJob
from ffsar_service.stream.logged import LoggedBurst
from ffsar_service.stream.store import BurstStore, Cell

#: What goes to the topics, or into a file.
Publication: TypeAlias = PassStart | Records | OneHertzRecord | PassEnd | DeadLetter
Work: TypeAlias = Callable[[], Records]
#: Starts the work, maybe in another thread, and gives a function that waits for its result.
Runner: TypeAlias = Callable[[Work], Work]
#: Gives a context around one piece of work of the named stage.
StageTimer: TypeAlias = Callable[[str], AbstractContextManager[object]]

# Enough to share Python's work between the cells, and few enough to bound the memory. Threads have several tasks under
# way, and wait for the last of a transaction, so theirs are smaller.
_CELLS_PER_TASK, _CELLS_PER_THREADS_TASK, _RECORDS_PER_TASK = 16, 8, 256
# More would hold more bursts in memory, and only wait for the GIL. The exact method hardly takes that.
_MOST_TASKS_AHEAD = 5


def run_in_turn(work: Work) -> Work:
    made = work()
    return lambda: made


class _Seconds(NamedTuple):
    """Averaging a few seconds takes hardly longer than averaging one."""

    pass_id: str
    jobs: list[OneHertzJob]


_OtherEvent: TypeAlias = _Seconds | PassStart | PassEnd | DeadLetter


class _Task(NamedTuple):
    result: Work
    store: BurstStore
    #: The slots that only earlier tasks read.
    spent: list[int]


class Engine:
    def __init__(
        self, settings: Settings, run: Runner = run_in_turn, timer: StageTimer = nullcontext, *, one_hertz: bool = False
    ) -> None:
        """With `one_hertz`, it keeps each cell's values until the job of its 1 Hz record comes."""
        self._settings, self._run, self._timer, self._one_hertz = settings, run, timer, one_hertz
        self._settings_hash = hash_settings(settings.values())
        self._focusing = Focusing(**settings.model_dump(include=set(FocusingSettings.model_fields)))
        self._retracker, self._limits = RecordRetracker(settings), limits_of([settings.values()])
        self._most_cells, self._most_waiting = _cells_per_task(settings, run), _tasks_ahead(settings, run)
        #: By pass.
        self._stores: dict[str, BurstStore] = {}
        #: By pass and cell.
        self._kept_for_one_hertz = defaultdict[str, dict[int, NDArray[np.void]]](dict)

    def compute(self, events: Iterable[Event]) -> Iterator[Publication]:
        """The same events in the same order, each run of jobs replaced by its records.

        Only a pass's 1 Hz records wait, until something other than a job of that pass comes.
        """
        for made in self._compute_cells(_with_seconds_gathered(events), self._stores):
            if isinstance(made, _Seconds):
                yield from self._one_hertz_records(made)
                continue
            if isinstance(made, Records) and self._one_hertz:
                self._kept_for_one_hertz[made.origin.pass_id] |= _by_cell(made)
            elif isinstance(made, PassEnd):
                self._kept_for_one_hertz.pop(made.pass_id, None)
            yield made

    def _compute_cells(
        self, events: Iterable[CellJob | _OtherEvent], stores: dict[str, BurstStore]
    ) -> Iterator[Records | _OtherEvent]:
        waiting: deque[_Task | _OtherEvent] = deque()
        for item in _with_cells_grouped(events, self._most_cells):
            if isinstance(item, PassEnd):
                stores.pop(item.pass_id, None)
            waiting.append(self._start(item, stores) if isinstance(item, list) else item)
            if len(waiting) > self._most_waiting:
                yield _finish(waiting.popleft())
        for rest in waiting:
            yield _finish(rest)

    def _start(self, jobs: list[CellJob], stores: dict[str, BurstStore]) -> _Task:
        pass_id, first = jobs[0].pass_id, jobs[0].bursts[0]
        if (store := stores.get(pass_id)) is None:
            inputs = kernel_inputs(first.instrument, self._focusing)
            store = stores[pass_id] = BurstStore({name: focuser(name, *inputs) for name in self._settings.methods})
        with self._timer("calibrate"):
            spent = store.advance([job.bursts for job in jobs])
            cells = [Cell(job.cell, job.bursts, store.slots(job.bursts)) for job in jobs]
        return _Task(self._run(partial(self._make_records, pass_id, cells, store)), store, spent)

    def _make_records(self, pass_id: str, cells: list[Cell], store: BurstStore) -> Records:
        first = cells[0].bursts[0]
        instrument, options = kernel_inputs(first.instrument, self._focusing)
        with self._timer("focus"):
            apertures, focused = focus_cells(cells, store, instrument, options)
        with self._timer("retrack"):
            setups = [aperture.setup for aperture in apertures]
            bias_tables = bias_tables_of(cells)
            retracked = self._retracker.retrack_cells(focused, setups, first.satellite, bias_tables)

        main, geometries = retracked.pop(self._settings.method), [aperture.geometry for aperture in apertures]
        first_rows = range(0, len(main.columns), options.records_per_cell)
        origin = self._origin(pass_id, first)
        return Records(origin, first.instrument, self._focusing, geometries, *main, retracked, first_rows)

    def _one_hertz_records(self, seconds: _Seconds) -> list[OneHertzRecord]:
        (pass_id, jobs), aperture_ns = seconds, round(self._settings.aperture_s * 1e9)
        kept, cells = self._kept_for_one_hertz[pass_id], [(job, cell) for job in jobs for cell in job.cells]
        published_earlier = [
            CellJob(pass_id, cell, job.aperture_of(cell, aperture_ns), 0) for job, cell in cells if cell not in kept
        ]
        # In a store of their own, since the pass's cannot go back in time.
        for again in self._compute_cells(published_earlier, stores={}):
            kept |= _by_cell(again) if isinstance(again, Records) else {}
        with self._timer("retrack"):
            means = one_hertz_means(join_columns([kept.pop(cell) for _, cell in cells]), self._limits)
        origins = (self._origin(pass_id, job.bursts[0]) for job in jobs)
        return [OneHertzRecord(origin, values) for origin, values in zip(origins, means, strict=True)]

    def _origin(self, pass_id: str, burst: LoggedBurst) -> Origin:
        return Origin(pass_id, burst.satellite, __version__, self._settings_hash)


def _finish(item: _Task | _OtherEvent) -> Records | _OtherEvent:
    if not isinstance(item, _Task):
        return item
    made = item.result()
    item.store.free(item.spent)
    return made


def _by_cell(records: Records) -> dict[int, NDArray[np.void]]:
    cells = (records.columns["time_tai_ns"] // CELL_NS).tolist()
    return {cells[rows.start]: records.columns[rows] for rows in records.cell_rows}


def _cells_per_task(settings: Settings, run: Runner) -> int:
    if settings.method == "exact":
        return 1
    most = _CELLS_PER_TASK if run is run_in_turn else _CELLS_PER_THREADS_TASK
    return min(_RECORDS_PER_TASK * CELL_RATE_HZ // settings.posting_rate_hz or 1, most)


def _tasks_ahead(settings: Settings, run: Runner) -> int:
    """How many may be unfinished while the next is prepared: one at work and one to follow, for each thread."""
    if run is run_in_turn:
        return 0
    return 2 * settings.threads if settings.method == "exact" else min(2 * settings.threads, _MOST_TASKS_AHEAD)


def _with_seconds_gathered(events: Iterable[Event]) -> Iterator[CellJob | _OtherEvent]:
    jobs: list[OneHertzJob] = []
    for event in events:
        if jobs and not (isinstance(event, CellJob | OneHertzJob) and event.pass_id == jobs[0].pass_id):
            yield _Seconds(jobs[0].pass_id, jobs)
            jobs = []
        if isinstance(event, OneHertzJob):
            jobs.append(event)
        else:
            yield event
    if jobs:
        yield _Seconds(jobs[0].pass_id, jobs)


def _with_cells_grouped(events: Iterable[CellJob | _OtherEvent], most: int) -> Iterator[list[CellJob] | _OtherEvent]:
    """Jobs of one pass's cells that follow each other come in lists."""
    jobs: list[CellJob] = []
    for event in events:
        if jobs and not (isinstance(event, CellJob) and event.pass_id == jobs[0].pass_id and len(jobs) < most):
            yield jobs
            jobs = []
        if isinstance(event, CellJob):
            jobs.append(event)
        else:
            yield event
    if jobs:
        yield jobs
