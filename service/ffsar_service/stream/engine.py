"""Turns the processor's cell jobs into records.

A burst is prepared from itself alone, and a cell is focused and retracked by one thread from its own bursts.
So neither the grouping of the jobs nor the number of threads can change a bit of the result.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus import focuser
from ffsar_kernels.focus.aperture import FocalPoints, looks_per_record, sigma0_scale_db, survey_aperture, tile_cell
from ffsar_kernels.focus.options import CELL_NS
from ffsar_kernels.geometry import geodetic_track, ground_track
from ffsar_kernels.timescale import tai_to_utc_ns
from ffsar_schemas import Burst, DeadLetter, Flag, Focusing, PassEnd, PassStart
from ffsar_service import __version__
from ffsar_service.config import FocusingSettings, Settings, hash_settings
from ffsar_service.stream.buffer import aperture_span_ns
from ffsar_service.stream.events import CellJob, Event
from ffsar_service.stream.records import RECORD, Origin, Records, kernel_inputs, retrack_records
from ffsar_service.stream.store import BurstStore

Output: TypeAlias = PassStart | Records | PassEnd | DeadLetter
#: Calls the functions, maybe at the same time, and gives their results in order.
Runner: TypeAlias = Callable[[Sequence[Callable[[], Any]]], list[Any]]
#: Gives a context around one piece of work of the named stage.
StageTimer: TypeAlias = Callable[[str], AbstractContextManager[object]]

# Enough work between two waits for all threads, and few enough records in memory.
_CELLS_PER_THREAD = 12
_BURSTS_PER_TASK = 24
# A burst this far off the fitted orbit spoils the heights, and a tenth of it the phase.
_WORST_ORBIT_MISFIT_M = 0.02
# Time tags are rounded, so a burst this close to an aperture's edge may be on either side.
_TAG_TOLERANCE_NS = 5_000


class _Shortfall(NamedTuple):
    """How many bursts an aperture lacks."""

    at_ends: int
    inside: int


def run_in_turn(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    return [task() for task in tasks]


class Engine:
    def __init__(self, settings: Settings, run: Runner = run_in_turn, timer: StageTimer = nullcontext) -> None:
        self._settings, self._run, self._timer = settings, run, timer
        self._settings_hash = hash_settings(settings.values())
        self._focusing = Focusing(**settings.model_dump(include=set(FocusingSettings.model_fields)))
        self._group_size = settings.threads * (_CELLS_PER_THREAD if settings.method == "fast" else 1)
        self._stores: dict[str, BurstStore] = {}

    def realise(self, events: Iterable[Event]) -> Iterator[Output]:
        """The same events in the same order, each job replaced by its records."""
        jobs: list[CellJob] = []
        for event in events:
            if isinstance(event, CellJob):
                jobs.append(event)
                if len(jobs) < self._group_size:
                    continue
            yield from self._compute(jobs)
            jobs = []
            if isinstance(event, PassEnd):
                self._stores.pop(event.pass_id, None)
            if not isinstance(event, CellJob):
                yield event
        yield from self._compute(jobs)

    def _compute(self, jobs: list[CellJob]) -> list[Records]:
        apertures: dict[str, list[list[Burst]]] = {}
        for job in jobs:
            apertures.setdefault(job.bursts[0].pass_id, []).append(job.bursts)
        preparations = []
        for pass_id, of_pass in apertures.items():
            if pass_id not in self._stores:
                inputs = kernel_inputs(of_pass[0][0].instrument, self._focusing)
                self._stores[pass_id] = BurstStore(focuser(self._settings.method, *inputs))
            store = self._stores[pass_id]
            new = store.keep_only(of_pass)
            for first in range(0, len(new), _BURSTS_PER_TASK):
                preparations.append(partial(self._prepare, store, new[first : first + _BURSTS_PER_TASK]))
        self._run(preparations)
        return self._run([partial(self._make_records, job) for job in jobs])

    def _prepare(self, store: BurstStore, bursts: list[Burst]) -> None:
        with self._timer("calibrate"):
            store.prepare(bursts)

    def _make_records(self, job: CellJob) -> Records:
        first, store = job.bursts[0], self._stores[job.bursts[0].pass_id]
        instrument, options = kernel_inputs(first.instrument, self._focusing)
        count, start_ns = options.records_per_cell, job.cell * CELL_NS
        with self._timer("focus"):
            slots = store.slots(job.bursts)
            states = store.states.take(slots)
            aperture = survey_aperture(instrument, options, states, slots, start_ns + CELL_NS // 2)
            looks = looks_per_record(options, aperture)
            points = FocalPoints(*ground_track(aperture.orbit, tile_cell(looks * count), aperture.height_m))
            power = store.focuser.power(store.prepared, aperture, points, count)

            lacking = _shortfall(states, *aperture_span_ns(job.cell, round(options.aperture_s * 1e9)))
            fraction = aperture.on_target / (len(states) + sum(lacking))
            failed = not (aperture.orbit_misfit_m < _WORST_ORBIT_MISFIT_M and np.isfinite(power).all())
            if failed:
                power[:] = np.nan
            conditions = {
                Flag.PARTIAL_APERTURE: fraction < 1,
                Flag.MISSING_BURSTS: lacking.inside > 0,
                Flag.TRACKER_JUMP: aperture.on_target < len(states),
                Flag.FOCUSING_FAILED: failed,
                Flag.UNCALIBRATED: states["uncalibrated"].any(),
            }

            columns = np.zeros(count, RECORD)
            columns["time_tai_ns"] = start_ns + (2 * np.arange(count) + 1) * CELL_NS // (2 * count)
            columns["time_utc_ns"] = tai_to_utc_ns(columns["time_tai_ns"])
            track = geodetic_track(aperture.orbit, tile_cell(count))
            columns["latitude_deg"], columns["longitude_deg"], columns["altitude_m"] = track
            # Every look is focused at one height, so the tracker range follows the altitude within the cell.
            columns["tracker_range_m"] = track[2] - aperture.height_m
            columns["aperture_fraction"] = fraction
            columns["flags"] = sum(flag.value for flag, holds in conditions.items() if holds)
            columns["sigma0_scale_db"] = sigma0_scale_db(instrument, aperture)
            columns["looks"] = looks
        origin = Origin(first.pass_id, first.satellite, __version__, self._settings_hash)
        records = Records(origin, first.instrument, self._focusing, aperture.viewing, columns, power)
        with self._timer("retrack"):
            retrack_records(records, aperture.setup, self._settings)
        return records


def _shortfall(states: NDArray[np.void], start_ns: int, end_ns: int) -> _Shortfall:
    time_ns, interval_ns = states["time_ns"], states["burst_interval_s"] * 1e9
    before = max(time_ns[0] - start_ns - _TAG_TOLERANCE_NS, 0) // interval_ns[0]
    after = max(end_ns - time_ns[-1] - _TAG_TOLERANCE_NS, 0) // interval_ns[-1]
    inside = np.maximum(np.rint(np.diff(time_ns) / interval_ns[:-1]) - 1, 0).sum()
    return _Shortfall(int(before + after), int(inside))
