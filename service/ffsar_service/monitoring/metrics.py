"""The service's metrics. Counters move only after a commit, so they count what consumers can read."""

import collections
import platform
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from enum import IntFlag
from threading import Lock
from time import perf_counter
from typing import NamedTuple, Self

import numpy as np
from prometheus_client import Info

from ffsar_kernels.options import CELL_NS, RETRACKERS
from ffsar_schemas import FORMAT_VERSION, DeadLetter, Flag, Level2Flag, PassEnd, PassStart
from ffsar_service import __version__
from ffsar_service.monitoring.health import Health
from ffsar_service.monitoring.registry import Registry
from ffsar_service.records.columns import OneHertzRecord, Records
from ffsar_service.stream.buffer import Outcome
from ffsar_service.stream.engine import Publication
from ffsar_service.stream.events import CellJob, Event, MessageCounts
from ffsar_service.timescale import EPOCH, tai_to_utc_ns

_STAGES = ("decode", "calibrate", "focus", "retrack", "encode", "commit")
_CAUSES = ("empty", "oversized", "undecodable", "version", "invalid", "mismatch")
# UNCALIBRATED_BURSTS is set on 1 Hz records only.
_RECORD_LEVEL2_FLAGS = [flag for flag in Level2Flag if flag != Level2Flag.UNCALIBRATED_BURSTS]
# Senders name the satellites, so their labels need a cap.
_MOST_SATELLITES = 16
_ARRIVAL_BUCKETS_S = (0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 1800)
# 10,800 s is the limit for near-real-time products.
_SENSING_BUCKETS_S = (2, 5, 15, 60, 300, 900, 1800, 3600, 5400, 7200, 9000, 10_800, 21_600, 172_800)
_MISFIT_BUCKETS = (0.005, 0.01, 0.0125, 0.015, 0.0175, 0.02, 0.025, 0.03, 0.04, 0.05, 0.075, 0.1, 0.2)


class StageClock:
    """Adds up the seconds that threads spend in each stage, and lets `health` watch each step."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._seconds: dict[str, float] = {}
        self._lock = Lock()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start_s = perf_counter()
        try:
            # A commit waits for Kafka, whose absence does not make the worker stuck.
            with nullcontext() if stage == "commit" else self._health.step(stage):
                yield
        finally:
            with self._lock:
                self._seconds[stage] = self._seconds.get(stage, 0.0) + perf_counter() - start_s

    def take(self) -> dict[str, float]:
        """The seconds in each stage since the last call."""
        with self._lock:
            seconds, self._seconds = self._seconds, {}
        return seconds


class BufferLevels(NamedTuple):
    """A partition's buffers at a checkpoint."""

    held_bursts: int
    undecided_bursts: int
    open_passes: int


@dataclass
class Published:
    """The counts of one transaction, which go into the metrics once it has committed."""

    counts: MessageCounts
    levels: BufferLevels
    #: For each cell, the Kafka timestamp of the message that released it.
    released_ms: list[int]
    #: The middle of each cell that is in no mending. Those are old by design, and tell nothing of the live data.
    sensed_tai_ns: list[int] = field(default_factory=list)
    records_by_flags: collections.Counter[int] = field(default_factory=collections.Counter)
    records_by_level2_flags: collections.Counter[int] = field(default_factory=collections.Counter)
    one_hertz_records: int = 0
    records_by_retracker: collections.Counter[str] = field(default_factory=collections.Counter)
    ocean_misfits: list[float] = field(default_factory=list)
    starts: list[PassStart] = field(default_factory=list)
    ends: list[PassEnd] = field(default_factory=list)
    dead_letters: collections.Counter[str] = field(default_factory=collections.Counter)

    @classmethod
    def of(cls, events: Iterable[Event], counts: MessageCounts, levels: BufferLevels) -> Self:
        cells = [event for event in events if isinstance(event, CellJob)]
        sensed_tai_ns = [job.cell * CELL_NS + CELL_NS // 2 for job in cells if not job.is_mending]
        return cls(counts, levels, [job.released_ms for job in cells], sensed_tai_ns)

    def note(self, output: Publication) -> None:
        if isinstance(output, Records):
            columns = output.columns
            self.records_by_flags.update(columns["flags"].tolist())
            self.records_by_level2_flags.update(columns["level2_flags"].tolist())
            self.records_by_retracker.update(RETRACKERS[index] for index in columns["retracker"].tolist())
            is_good_ocean = (columns["flags"] == 0) & (columns["retracker"] == RETRACKERS.index("ocean"))
            self.ocean_misfits += columns["misfit"][is_good_ocean].tolist()
        elif isinstance(output, OneHertzRecord):
            self.one_hertz_records += 1
        elif isinstance(output, PassStart):
            self.starts.append(output)
        elif isinstance(output, PassEnd):
            self.ends.append(output)
        elif isinstance(output, DeadLetter):
            self.dead_letters[output.cause] += 1


def _names(flags: Iterable[IntFlag]) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in flags)


def _unix_s(tai_ns: Iterable[int]) -> list[float]:
    return [*(EPOCH.timestamp() + tai_to_utc_ns(np.fromiter(tai_ns, np.int64)) * 1e-9).tolist()]


class Metrics:
    """The Prometheus metrics of one worker, in a registry of their own. docs/reference/metrics.md lists them."""

    def __init__(self, settings_hash: str, health: Health) -> None:
        self.registry = registry = Registry("ffsar")
        counter, gauge, histogram = registry.counter, registry.gauge, registry.histogram
        self._bursts = counter("bursts", "Input messages taken for bursts.", "outcome", Outcome)
        self._reordered = counter("reordered_bursts", "Accepted bursts that came after a later one.")
        self._missing = counter("missing_bursts", "Bursts that would have filled the gaps in passes.")
        self._mended = counter(
            "mended_records", "Records published in mendings, for cells that were absent or partial."
        )
        self._end_markers = counter("end_markers", "End markers read.")
        self._skipped = counter("skipped_messages", "Input messages of a type that is not known.")
        self._dead_letters = counter("dead_letters", "Dead letters published.", "cause", _CAUSES)
        self._records = counter("records", "Records published.")
        self._flagged = counter("flagged_records", "Records published, once for each flag.", "flag", _names(Flag))
        self._level2_flagged = counter(
            "level2_flagged_records",
            "Records published, once for each Level 2 flag.",
            "flag",
            _names(_RECORD_LEVEL2_FLAGS),
        )
        self._one_hertz_records = counter("one_hertz_records", "1 Hz records published.")
        self._retracked = counter(
            "retracked_records", "Records published, by the retracker used.", "retracker", RETRACKERS
        )
        self._closed = counter("closed_passes", "Passes closed.", "reason", ("marker", "silence", "evicted"))
        self._stages = counter("stage_seconds", "Time in each stage, summed over threads.", "stage", _STAGES)
        self.first_starts = counter("first_starts", "Partitions taken up with no checkpoint.")
        self.recoveries = counter("recoveries", "Reconnections to Kafka after an error.")
        self._arrival = histogram(
            "arrival_to_commit_seconds",
            "For each cell, from the Kafka timestamp of the message that completed it to its commit.",
            _ARRIVAL_BUCKETS_S,
        )
        self._sensing = histogram(
            "sensing_to_commit_seconds",
            "For each cell in no mending, from its sensing to its commit.",
            _SENSING_BUCKETS_S,
        )
        self._misfit = histogram(
            "ocean_misfit", "Rms residual over the peak, of unflagged ocean fits.", _MISFIT_BUCKETS
        )
        broker_up = gauge("broker_up", "1 while Kafka answers, else 0.")
        broker_up.set_function(lambda: health.broker_up_since_s is not None)
        self._lag = gauge("lag_messages", "Input messages that are not yet processed and committed.", "partition")
        self._one_hertz_enabled = gauge(
            "one_hertz_enabled", "1 if 1 Hz records are published, 0 if they have no topic.", "partition"
        )
        self._buffer_levels = (
            gauge("buffer_bursts", "Bursts in the sliding buffers.", "partition"),
            gauge("undecided_bursts", "Bursts that wait for others to confirm their time.", "partition"),
            gauge("open_passes", "Passes that have begun and not ended.", "partition"),
        )
        self._sensed = gauge("last_sensing_timestamp_seconds", "Unix time of the last accepted burst.", "satellite")
        self._satellites: set[str] = set()
        Info("ffsar_build", "The software and its settings.", registry=registry).info(
            {
                "version": __version__,
                "format_version": str(FORMAT_VERSION),
                "settings_hash": settings_hash,
                "python": platform.python_version(),
            }
        )

    def committed(self, partition: int, published: Published, stage_s: dict[str, float], unix_s: float) -> None:
        """Count a transaction that committed at the time `unix_s`."""
        counts = published.counts
        for metric, by_label in (
            (self._stages, stage_s),
            (self._dead_letters, published.dead_letters),
            (self._retracked, published.records_by_retracker),
            (self._closed, collections.Counter(end.reason for end in published.ends)),
            (self._bursts, counts.bursts),
        ):
            for label, count in by_label.items():
                metric.labels(label).inc(count)
        self._reordered.inc(counts.reordered_bursts)
        self._missing.inc(counts.missing_bursts)
        self._mended.inc(counts.mended_records)
        self._end_markers.inc(counts.end_markers)
        self._skipped.inc(counts.skipped_messages)
        for flags, count in published.records_by_flags.items():
            self._records.inc(count)
            for name in _names(Flag(flags)):
                self._flagged.labels(name).inc(count)
        for flags, count in published.records_by_level2_flags.items():
            for name in _names(Level2Flag(flags)):
                self._level2_flagged.labels(name).inc(count)
        self._one_hertz_records.inc(published.one_hertz_records)
        for misfit in published.ocean_misfits:
            self._misfit.observe(misfit)
        for released_ms in published.released_ms:
            self._arrival.observe(max(unix_s - released_ms / 1000, 0))
        for sensed_s in _unix_s(published.sensed_tai_ns):
            self._sensing.observe(max(unix_s - sensed_s, 0))
        for satellite, sensed_s in zip(counts.sensing_tai_ns, _unix_s(counts.sensing_tai_ns.values()), strict=True):
            if len(self._satellites) < _MOST_SATELLITES:
                self._satellites.add(satellite)
            self._sensed.labels(satellite if satellite in self._satellites else "other").set(sensed_s)
        self.set_buffer_levels(partition, published.levels)

    def set_buffer_levels(self, partition: int, levels: BufferLevels) -> None:
        for gauge, value in zip(self._buffer_levels, levels, strict=True):
            gauge.labels(partition).set(value)

    def set_one_hertz_enabled(self, partition: int, is_enabled: bool) -> None:
        self._one_hertz_enabled.labels(partition).set(is_enabled)

    def set_lag(self, partition: int, messages: int) -> None:
        self._lag.labels(partition).set(messages)

    def forget(self, partition: int) -> None:
        """Drop a partition's gauges, since its next owner reports them."""
        for gauge in (self._lag, self._one_hertz_enabled, *self._buffer_levels):
            with suppress(KeyError):
                gauge.remove(partition)
