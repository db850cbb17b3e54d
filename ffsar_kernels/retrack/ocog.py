"""The offset centre of gravity: the front of a box with the waveform's moments."""

from ffsar_kernels.jit import kernel
from ffsar_kernels.retrack.result import Fits, Rows, Singles
from ffsar_kernels.retrack.screen import ocog_moments


@kernel
def fit_ocog(power: Singles, rows: Rows, first_m: float, step_m: float, fits: Fits) -> None:
    for row in rows:
        amplitude, centre, width = ocog_moments(power[row])
        if centre > width / 2:
            fit = fits[row]
            fit["offset_m"] = first_m + (centre - width / 2) * step_m
            fit["amplitude"] = amplitude
            fit["failed"] = False
