"""A table's corrections at the bursts or the records of one pass: those of its files, over those of its models."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_schemas import CORRECTION_FIELDS, SeaStateBiasTable
from ffsar_service.auxiliary.corrections.coverage import LOSSES, ONLY_AT_SEA, Coverage, Uncovered
from ffsar_service.auxiliary.corrections.pass_files import Given, PassFiles
from ffsar_service.auxiliary.corrections.table import CorrectionTable
from ffsar_service.auxiliary.corrections.units import BOUNDS
from ffsar_service.auxiliary.places import FileUse, Modelled, Places
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.formats.times import Times
from ffsar_service.missions.error_bits import Mask
from ffsar_service.records.columns import Records, join_columns

# A look-up in the models costs a third as much for one burst as for this many, which take 17 MB on Sentinel-3.
_BATCH_BURSTS = 1024
_MOST_FILES_NAMED = 64


class Found(NamedTuple):
    #: Every correction, in the order of the fields.
    values: dict[str, Floats]
    #: For each place, the models' files behind its values.
    files: list[tuple[str, ...]]
    #: It applies where the values have no sea state bias.
    bias_table: SeaStateBiasTable | None


class PassCorrections:
    """Looks up a table along one pass, and counts what it lacks there."""

    def __init__(
        self, table: CorrectionTable, pass_id: str, satellite: str, is_counted: Callable[[Times], Mask] = np.isfinite
    ) -> None:
        self._is_counted = is_counted
        self._table, self._pass_id, self._satellite = table, pass_id, satellite
        self._files = PassFiles(table.files, pass_id, satellite)
        self._asked = self._too_high = 0
        self._uncovered: dict[str, Uncovered] = {}

    def coverage(self) -> Coverage:
        """What the table lacked, over all that was looked up so far."""
        return Coverage(self._pass_id, self._asked, self._too_high, dict(self._uncovered))

    def attach(self, blocks: Iterable[BurstBlock]) -> Iterator[BurstBlock]:
        """The bursts, each with the corrections at its time."""
        batch, count = [], 0
        for block in blocks:
            batch.append(block)
            if (count := count + len(block)) >= _BATCH_BURSTS:
                yield from self._attached(batch)
                batch, count = [], 0
        yield from self._attached(batch) if batch else ()

    def _attached(self, batch: Sequence[BurstBlock]) -> Iterator[BurstBlock]:
        rows = join_columns([block.rows for block in batch])
        found = self.look_up(Places.of_bursts(rows))
        values = np.transpose(list(found.values.values()))
        rows["corrections"], has_bias = values, np.isfinite(found.values["sea_state_bias"])
        number_of = {files: number for number, files in enumerate(set(found.files))}
        keys, first = np.transpose([[*map(number_of.get, found.files)], has_bias]), 0
        for block in batch:
            own = slice(first, first + len(block))
            for row, run in replace(block, rows=rows[own]).runs(keys[own]):
                yield run.with_header(
                    corrections_source=self._table.source,
                    auxiliary_files=found.files[first + row],
                    sea_state_bias_table=None if has_bias[first + row] else found.bias_table,
                )
            first = own.stop

    def apply(self, batch: Sequence[Records]) -> tuple[list[Records], Found]:
        """These stored records with the table's corrections, to be retracked.

        A correction that no file has keeps its stored values. One that a file has is replaced throughout, so that two
        models are never mixed in it.
        """
        columns, names = join_columns([records.columns for records in batch]), self._table.names
        stored_load_m = columns["load_tide_m"].copy()
        found = self.look_up(Places.of_records(columns), None if self._table.has_load_apart else stored_load_m)
        for name in names:
            columns[CORRECTION_FIELDS[name]] = found.values[name]
        # A load of exactly 0 was in the stored ocean tide, so neither can be replaced without the other.
        was_in_tide = stored_load_m == 0
        if "ocean_tide" not in names:
            columns["ocean_tide_m"][was_in_tide] -= np.nan_to_num(columns["load_tide_m"][was_in_tide])
        elif "load_tide" not in names:
            columns["load_tide_m"][was_in_tide] = np.nan
        parts = np.split(columns, np.cumsum([len(records.columns) for records in batch[:-1]], dtype=int))
        return [replace(records, columns=part) for records, part in zip(batch, parts, strict=True)], found

    def look_up(self, places: Places, load_m: Floats | None = None) -> Found:
        """`load_m` is the load tide where no source has one."""
        given, models = self._files.at(places), self._table.models
        modelled = models.at(places, self._satellite) if models else Modelled({})
        found = given.values | {
            name: np.where(np.isnan(given.values[name]), values, given.values[name])
            for name, values in modelled.values.items()
        }
        load_m = found["load_tide"] if load_m is None else load_m
        found["load_tide"] = np.where(given.has_load, np.nan_to_num(load_m), load_m)
        found["ocean_tide"] = found["ocean_tide"] - np.where(given.has_load, found["load_tide"], 0)
        self._count(places, found, given)
        bounded = {name: values.clip(*BOUNDS[name]) for name, values in found.items()}  # Rounding may overstep a bound.
        return Found(bounded, _files_of_places(modelled.uses, given), modelled.bias_table)

    def _count(self, places: Places, found: Mapping[str, Floats], given: Given) -> None:
        times_ns, names = places.times_ns, self._table.names
        is_counted = self._is_counted(times_ns)
        self._asked += int(is_counted.sum())
        is_too_high = np.any([rows & np.isnan(found[name]) for name, rows in given.withheld.items()], axis=0)
        self._too_high += int((is_too_high & is_counted).sum())
        if self._table.models:
            may_be_sea = places.may_be_sea
            # The first comes only with the wave height, and the second is often known nowhere.
            for name in (name for name in found if name in names - {"sea_state_bias", "internal_tide"}):
                self._note(name, times_ns[np.isnan(found[name]) & (may_be_sea | (name not in ONLY_AT_SEA))])
        for loss, group in LOSSES.items():
            if self._table.given_names & group:
                is_uncovered = np.isnan([given.values[name] for name in group]).all(axis=0)
                self._note(loss, times_ns[is_uncovered & ~(is_too_high & ("dry_troposphere" in group))])

    def _note(self, loss: str, times_ns: Times) -> None:
        if len(times_ns := times_ns[self._is_counted(times_ns)]):
            new = Uncovered(len(times_ns), int(times_ns.min()), int(times_ns.max()))
            self._uncovered[loss] = new.joined(self._uncovered[loss]) if loss in self._uncovered else new


def _files_of_places(uses: Sequence[FileUse], given: Given) -> list[tuple[str, ...]]:
    """A file is not named where all that it would give is overridden."""
    is_used = {name: np.zeros(len(given.has_load), bool) for name in sorted({use.name for use in uses})}
    for name, rows, corrections in uses:
        is_used[name] |= rows & np.isnan([given.values[correction] for correction in corrections]).any(axis=0)
    if not is_used:
        return [()] * len(given.has_load)
    choices = [row.tobytes() for row in np.stack(list(is_used.values()), axis=1)]
    named = {choice: tuple(compress(is_used, choice))[:_MOST_FILES_NAMED] for choice in set(choices)}
    return [named[choice] for choice in choices]
