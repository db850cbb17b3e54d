"""Gives focused or stored waveforms their measured values, their flags and their Level 2 values."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.focus.cell_geometry import echo_setup, setup_for
from ffsar_kernels.retrack import FIT_DTYPE, retrack
from ffsar_kernels.retrack.result import Fits, failed_fits
from ffsar_schemas import Flag, SeaStateBiasTable
from ffsar_service.config import StoredSettings
from ffsar_service.records.columns import Records, Waveforms, join_columns
from ffsar_service.records.fields import FIELDS
from ffsar_service.records.kernel_inputs import kernel_inputs
from ffsar_service.records.level2 import Level2Recipe, note_wave_period
from ffsar_service.records.own_retracker import OwnRetracker
from ffsar_service.records.surface import known_of, surface_flags

#: What unforeseen data could make a kernel raise. It would do so again after each restart, so it costs the cell
#: and not the stream. Running out of memory is no such fault.
DATA_FAULTS = (ArithmeticError, IndexError, ValueError)

#: A fit's field goes unchanged into the record's field of the same name.
COPIED_FROM_FIT = tuple(name for name in FIT_DTYPE.names or () if name in FIELDS)

_RETRACKING_FLAGS = (Flag.RETRACKING_FAILED | Flag.CONTAMINATED | Flag.NEAR_LAND | Flag.NOT_OPEN_WATER).value
# All methods see the same land and ice, but one of fewer looks misses more of it.
_FLAGS_FROM_MAIN_METHOD = (Flag.CONTAMINATED | Flag.NOT_OPEN_WATER).value

log = logging.getLogger(__name__)


class RecordRetracker:
    """Works with one set of settings, for any number of threads. It changes none of its arguments."""

    def __init__(self, settings: StoredSettings, own: OwnRetracker | None = None) -> None:
        """`own` refits stored records after the retracker of the settings, and allows only one thread."""
        self._own = own
        self._settings, self._options = settings, settings.retrack_options()
        self._recipe_for = lru_cache(maxsize=64)(partial(Level2Recipe, settings))

    def retrack_records(self, records: Records, bias_table: SeaStateBiasTable | None = None) -> Records:
        """These stored records of one cell, with new values for every method."""
        setup = echo_setup(*kernel_inputs(records.instrument, records.focusing), records.geometry)
        waveforms = {records.focusing.method: Waveforms(records.columns, records.power)} | records.methods
        refit = partial(self._own.refit, records) if self._own else None
        methods = self.retrack_cells(waveforms, [setup], records.origin.satellite, [bias_table], refit)
        return replace(records, columns=methods.pop(records.focusing.method).columns, methods=methods)

    def retrack_cells(
        self,
        waveforms: Mapping[str, Waveforms],
        setups: Sequence[EchoSetup],
        satellite: str,
        bias_tables: Sequence[SeaStateBiasTable | None] = (),
        refit: Callable[[str, NDArray[np.void], NDArray[np.float32]], None] | None = None,
    ) -> dict[str, Waveforms]:
        """Each method's waveforms, with new values. The main method comes first, and it alone gets those of Level 2.

        Each cell has a setup and equally many records, and may have a table of sea state bias.
        """
        recipe, (main_method, *further_methods) = self._recipe_for(satellite), waveforms
        placed = waveforms[main_method].columns
        measured = {}
        for method, (columns, power) in waveforms.items():
            fits = self._fit(method, power, placed, setups)
            measured[method] = _with_fits(columns, placed, fits, was_picked=self._settings.retracker == "auto")
            if refit:
                refit(method, measured[method], power)
            if recipe.sigma0_offset_db:
                measured[method]["sigma0_db"] += recipe.sigma0_offset_db

        main = measured[main_method]
        for method in further_methods:
            measured[method]["flags"] |= main["flags"] & _FLAGS_FROM_MAIN_METHOD
        recipe.fill_in(main, bias_tables)
        if self._settings.wave_velocity_m_s == "auto":
            note_wave_period(main)
        return {method: Waveforms(measured[method], power) for method, (_, power) in waveforms.items()}

    def _fit(
        self, method: str, power: NDArray[np.float32], placed: NDArray[np.void], setups: Sequence[EchoSetup]
    ) -> Fits:
        """All cells at once. After a fault they are fitted one by one, so that it costs the others nothing."""
        retracker, own = self._settings.retracker_for(method), [setup_for(method, setup) for setup in setups]
        try:
            of_surface = placed["stack_deviation"], known_of(placed)
            return retrack(power, placed["tracker_range_m"], own, retracker, self._options, *of_surface)
        except DATA_FAULTS as error:
            if len(setups) == 1:
                log.warning("Retracking a cell failed, so its records are flagged: %r", error)
                return failed_fits(len(power))
        cells = zip(np.split(power, len(setups)), np.split(placed, len(setups)), setups, strict=True)
        return join_columns([self._fit(method, its_power, columns, [setup]) for its_power, columns, setup in cells])


def _with_fits(given: NDArray[np.void], placed: NDArray[np.void], fits: Fits, *, was_picked: bool) -> NDArray[np.void]:
    """A copy of one method's columns, with these fits. `placed` are the main method's, which say where they lie."""
    columns = given.repeat(1)  # Unlike `copy`, this does not go field by field.
    for name in COPIED_FROM_FIT:
        columns[name] = fits[name]
    for peak in ("", "second_", "third_"):
        columns[f"{peak}range_m"] = placed["tracker_range_m"] + fits[f"{peak}offset_m"]
    columns["height_m"] = placed["altitude_m"] - columns["range_m"]
    # Of a copy, since NumPy's logarithm may differ in its last bit with the layout, and so with the number of cells.
    columns["sigma0_db"] = 10 * np.log10(fits["amplitude"].copy()) + placed["sigma0_scale_db"]
    columns["sigma0_uncertainty_db"] = fits["amplitude_uncertainty_db"]
    of_fit = fits["failed"] * Flag.RETRACKING_FAILED.value | fits["contaminated"] * Flag.CONTAMINATED.value
    columns["flags"] = given["flags"] & ~_RETRACKING_FLAGS | of_fit | surface_flags(placed, fits, was_picked=was_picked)
    return columns
