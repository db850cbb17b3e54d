"""A pass's cells as the engine would focus them, and the complex echoes of any part of their apertures."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus import focuser
from ffsar_kernels.focus.aperture import Aperture, FocalPoints, SummedBursts
from ffsar_kernels.focus.multilook import Focuser
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.options import CELL_NS, UNFOCUSED_METHODS, FocusOptions
from ffsar_schemas import Flag, Focusing, Instrument, PassEnd
from ffsar_service.config import FocusingSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.option_names import option
from ffsar_service.records.kernel_inputs import kernel_inputs
from ffsar_service.stream.cell import focus_cells
from ffsar_service.stream.events import CellJob, Event
from ffsar_service.stream.store import BurstStore, Cell

Echoes = NDArray[np.complex64]


class Optics(NamedTuple):
    """One instrument, focused in one way."""

    method: str
    instrument: InstrumentSpec
    options: FocusOptions

    @classmethod
    def of(cls, instrument: Instrument, settings: Settings) -> "Optics":
        focusing = Focusing(**settings.model_dump(include=set(FocusingSettings.model_fields)))
        return cls(settings.method, *kernel_inputs(instrument, focusing))

    @property
    def gates(self) -> Floats:
        """Each sample's place in the window."""
        return np.arange(self.instrument.samples * self.options.zero_padding) / self.options.zero_padding

    @property
    def range_offset_m(self) -> Floats:
        return (self.gates - self.instrument.reference_gate) * self.instrument.gate_m


def check_focused(settings: Settings) -> None:
    if settings.method in UNFOCUSED_METHODS:
        raise UserError(f"{option('method')} is {settings.method!r}, but only fast and exact keep the phase.")


class FocusedCell(NamedTuple):
    """It can give echoes until the next cell is made."""

    optics: Optics
    centre_ns: int
    aperture: Aperture
    #: Of its records, before retracking.
    columns: NDArray[np.void]
    store: BurstStore

    def echoes(self, points: FocalPoints, bursts: NDArray[np.bool_] | slice = slice(None)) -> Echoes:
        """(point, sample): these bursts' share of the looks. All bursts' shares add up to the looks."""
        method, instrument, _ = self.optics
        shape, chosen = (
            (len(points.range_m), len(self.optics.gates)),
            [values[bursts] for values in self.aperture.bursts],
        )
        if self.columns["flags"][0] & Flag.FOCUSING_FAILED.value:
            return np.full(shape, np.nan, np.complex64)
        if not len(chosen[0]):
            return np.zeros(shape, np.complex64)
        part = replace(self.aperture, bursts=SummedBursts._make(chosen))
        looks = cast(Focuser, self.store.methods[method]).looks(self.store.prepared(method), part, points)
        # The kernels' transform counts time from a pulse's first sample, which turns the phase from gate to gate.
        turns = (self.optics.gates / instrument.samples - 0.5) * instrument.zero_time_sample
        looks *= np.exp(2j * np.pi * turns).astype(np.complex64)
        return looks


def focused_cells(events: Iterable[Event], optics: Optics) -> Iterator[FocusedCell]:
    store = None
    for event in events:
        if isinstance(event, PassEnd):
            store = None
        elif isinstance(event, CellJob):
            store = store or BurstStore({optics.method: focuser(*optics)})
            store.free(store.advance([event.bursts]))
            cell = Cell(event.cell, event.bursts, store.slots(event.bursts))
            (aperture,), waveforms = focus_cells([cell], store, optics.instrument, optics.options)
            centre_ns = event.cell * CELL_NS + CELL_NS // 2
            yield FocusedCell(optics, centre_ns, aperture, waveforms[optics.method].columns, store)
