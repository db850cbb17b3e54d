"""Fully focused SAR processing: `exact` is the reference, and `fast` its equivalent for whole cells."""

from functools import lru_cache
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.aperture import Aperture, FocalPoints
from ffsar_kernels.focus.bursts import RawBursts
from ffsar_kernels.focus.exact import ExactFocuser
from ffsar_kernels.focus.fast import FastFocuser
from ffsar_kernels.focus.options import FocusOptions
from ffsar_kernels.instrument import Instrument
from ffsar_kernels.lanes import Buffer

Method = Literal["fast", "exact"]


class Focuser(Protocol):
    """Holds tables only, so threads can share one. `prepared` has the shape (slot, prepared_size)."""

    prepared_size: int

    def prepare(self, raw: RawBursts, prepared: Buffer, slots: NDArray[np.int64]) -> None:
        """Do the work that each burst needs once, and keep the result in its slot."""

    def looks(self, prepared: Buffer, aperture: Aperture, points: FocalPoints) -> NDArray[np.complex64]:
        """The complex waveform of each point: (look, sample)."""

    def power(self, prepared: Buffer, aperture: Aperture, points: FocalPoints, records: int) -> NDArray[np.float32]:
        """The mean power of equal runs of looks: (record, sample)."""


@lru_cache(maxsize=8)
def focuser(method: Method, instrument: Instrument, options: FocusOptions) -> Focuser:
    return FastFocuser(instrument, options) if method == "fast" else ExactFocuser(instrument, options)
