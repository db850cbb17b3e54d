"""Records that wait to be written, in a nameless file beside the output.

So memory stays flat, passes that arrive interleaved come out one after another, and a crash leaves nothing behind.
"""

import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.cell_geometry import MASK_ABSENT
from ffsar_schemas import Flag, Focusing, Instrument, PassEnd, PassStart
from ffsar_service.output import layout
from ffsar_service.records.columns import Records, Waveforms, blank_columns, join_columns

# In memory, over all passes. Writing a chunk to netCDF costs some 10 ms, however few records it has.
_MOST_PENDING_BYTES = 4 << 20
# About what a `Records` holds besides its waveforms.
_BLOCK_BYTES = 4096


class Setup(NamedTuple):
    software_version: str
    settings_hash: str
    instrument: Instrument
    focusing: Focusing


class Chunk(NamedTuple):
    """Records of one pass. A waveform or a mask that is shorter than the others is padded."""

    columns: NDArray[np.void]
    #: Of `layout.CONTEXT`. Its `setup_index` counts among the pass's own setups, and its `pass_index` is 0.
    context: NDArray[np.void]
    power: NDArray[np.float32]
    mask: NDArray[np.int16]
    methods: dict[str, Waveforms]

    @classmethod
    def blank(cls, count: int, samples: int, mask_entries: int) -> "Chunk":
        power = np.full((count, samples), np.nan, np.float32)
        mask = np.full((count, mask_entries), MASK_ABSENT, np.int16)
        return cls(blank_columns(count), np.zeros(count, layout.CONTEXT), power, mask, {})

    def part(self, rows: slice | NDArray[np.intp]) -> "Chunk":
        methods = {name: Waveforms(columns[rows], power[rows]) for name, (columns, power) in self.methods.items()}
        return Chunk(self.columns[rows], self.context[rows], self.power[rows], self.mask[rows], methods)

    def method(self, name: str) -> Waveforms:
        """Records that were made without this method are flagged as failed in it."""
        if name not in self.methods:
            columns = blank_columns(len(self.columns))
            columns["flags"] = Flag.FOCUSING_FAILED | Flag.RETRACKING_FAILED
            self.methods[name] = Waveforms(columns, np.full_like(self.power, np.nan))
        return self.methods[name]


@dataclass
class SpooledPass:
    pass_id: str
    satellite: str
    starts: list[PassStart] = field(default_factory=list)
    ends: list[PassEnd] = field(default_factory=list)
    #: Each with its `setup_index`.
    setups: dict[Setup, int] = field(default_factory=dict)
    methods: set[str] = field(default_factory=set)
    records: int = 0
    #: Of the longest waveform, and of the longest mask.
    samples: int = 0
    mask_entries: int = 1
    first_ns: int = sys.maxsize
    last_ns: int = -1
    is_in_order: bool = True
    #: What is still in memory, and where the rest lies in the file.
    pending: list[Records] = field(default_factory=list)
    chunk_positions: list[int] = field(default_factory=list)


class Spool:
    """Raises OSError if its file cannot be written."""

    def __init__(self, folder: Path) -> None:
        #: By satellite and id, since two satellites may share an id.
        self.passes: dict[tuple[str, str], SpooledPass] = {}
        #: The passes that have had records since all were flushed, and the size of those records.
        self._waiting: list[SpooledPass] = []
        self._pending_bytes = 0
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (see close)

    def close(self) -> None:
        with suppress(OSError):  # After a full disk, closing tries the failed write again.
            self._file.close()

    def clear(self) -> None:
        self.passes, self._waiting, self._pending_bytes = {}, [], 0
        self._file.truncate(0)

    def add(self, output: PassStart | Records | PassEnd) -> None:
        origin = output.origin if isinstance(output, Records) else output
        if (key := (origin.satellite, origin.pass_id)) not in self.passes:
            self.passes[key] = SpooledPass(origin.pass_id, origin.satellite)
        self.add_to(self.passes[key], output)

    def add_to(self, spooled: SpooledPass, output: PassStart | Records | PassEnd) -> None:
        if isinstance(output, PassStart):
            spooled.starts.append(output)
        elif isinstance(output, PassEnd):
            spooled.ends.append(output)
            self.flush(spooled)
        else:
            times_ns = output.columns["time_tai_ns"]
            spooled.is_in_order &= times_ns.item(0) >= spooled.last_ns
            spooled.first_ns, spooled.last_ns = min(spooled.first_ns, times_ns.item(0)), times_ns.item(-1)
            if not spooled.pending:
                self._waiting.append(spooled)
            spooled.pending.append(output)
            spooled.records += len(output.columns)
            self._pending_bytes += _BLOCK_BYTES + output.power.nbytes * (1 + len(output.methods))
            if self._pending_bytes >= _MOST_PENDING_BYTES:
                for waiting in self._waiting:
                    self.flush(waiting)
                self._waiting, self._pending_bytes = [], 0

    def flushed_passes(self) -> list[SpooledPass]:
        """Those that have records, in order of time, and ready for `runs`."""
        passes = [spooled for spooled in self.passes.values() if spooled.records]
        for spooled in passes:
            self.flush(spooled)
        return sorted(passes, key=lambda spooled: (spooled.first_ns, spooled.pass_id))

    def runs(self, spooled: SpooledPass) -> Iterator[tuple[int, Chunk]]:
        """Runs of records that follow each other in time, each with its first one's rank in the pass."""
        ranks, row = None, 0
        if not spooled.is_in_order:
            times_ns = np.concatenate([chunk.columns["time_tai_ns"].copy() for chunk in self._chunks(spooled)])
            ranks = times_ns.argsort(kind="stable").argsort()
        for chunk in self._chunks(spooled):
            rows = np.arange(row, row := row + len(chunk.columns))
            rows = rows if ranks is None else ranks[rows]
            for start, stop in pairwise([0, *(np.flatnonzero(np.diff(rows) != 1) + 1), len(rows)]):
                yield int(rows[start]), chunk.part(slice(start, stop))

    def _chunks(self, spooled: SpooledPass) -> Iterator[Chunk]:
        return map(self.load, spooled.chunk_positions)

    def load(self, position: int) -> Chunk:
        self._file.seek(position)
        chunk: Chunk = pickle.load(self._file)
        return chunk

    def store(self, spooled: SpooledPass, chunk: Chunk) -> None:
        spooled.methods |= chunk.methods.keys()
        spooled.chunk_positions.append(self._file.seek(0, os.SEEK_END))
        pickle.dump(chunk, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()

    def flush(self, spooled: SpooledPass) -> None:
        if not (blocks := spooled.pending):
            return
        masks = [geometry.mask for block in blocks for geometry in block.geometries]
        spooled.samples = max(spooled.samples, *(block.power.shape[1] for block in blocks))
        spooled.mask_entries = max(spooled.mask_entries, *map(len, masks))
        mask = np.full((len(masks), spooled.mask_entries), MASK_ABSENT, np.int16)
        for padded, own in zip(mask, masks, strict=True):
            padded[: len(own)] = own

        contexts: list[tuple[float, ...]] = []
        for block in blocks:
            setup = Setup(block.origin.software_version, block.origin.settings_hash, block.instrument, block.focusing)
            setup_index = spooled.setups.setdefault(setup, len(spooled.setups))
            contexts += [(*geometry[:-1], 0, setup_index) for geometry in block.geometries]
        counts = [rows.stop - rows.start for block in blocks for rows in block.cell_rows]
        chunk = Chunk(
            join_columns([block.columns for block in blocks]),
            np.array(contexts, layout.CONTEXT).repeat(counts),
            np.full((sum(counts), spooled.samples), np.nan, np.float32),
            mask.repeat(counts, axis=0),
            {},
        )
        row = 0
        for block in blocks:
            rows = slice(row, row := row + len(block.columns))
            chunk.power[rows, : block.power.shape[1]] = block.power
            for name, (columns, power) in block.methods.items():
                chunk.method(name).columns[rows] = columns
                chunk.method(name).power[rows, : power.shape[1]] = power
        self.store(spooled, chunk)
        spooled.pending = []
