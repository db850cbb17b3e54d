"""The choices that shape a waveform."""

from dataclasses import dataclass

from ffsar_kernels.windows import Window

#: Cell n covers n to n + 1 times this, in TAI since 2000.
CELL_NS = 50_000_000
CELL_S = CELL_NS * 1e-9


@dataclass(frozen=True)
class FocusOptions:
    aperture_s: float = 2.3
    range_window: Window = "none"
    along_track_window: Window = "none"
    burst_window: Window = "none"
    antenna_compensation: bool = False
    zero_padding: int = 2
    records_per_cell: int = 1
