"""The steps from a waveform to its fit: screen, classify, fit. docs/science/retracking.md draws them."""

from collections.abc import Sequence

import numpy as np

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.jit import brief_kernel
from ffsar_kernels.options import OCEAN_MODELS, RETRACKERS, Retracker, RetrackOptions
from ffsar_kernels.retrack.auto import fit_auto
from ffsar_kernels.retrack.classify import FLOE, OCEAN, UNKNOWN, Classes, classify
from ffsar_kernels.retrack.echoes import PACK_ICE, SOLID, Covers, EchoBatch, Known, checked_echoes
from ffsar_kernels.retrack.ocean.retracker import seas_among
from ffsar_kernels.retrack.registry import fit_function
from ffsar_kernels.retrack.response import range_response
from ffsar_kernels.retrack.result import Fits, Rows, failed_fits
from ffsar_kernels.retrack.screen import coverages, screen

_DEFAULTS = RetrackOptions()


def retrack(
    power: Singles,
    tracker_range_m: Floats,
    setup: EchoSetup | Sequence[EchoSetup],
    retracker: Retracker,
    options: RetrackOptions = _DEFAULTS,
    stack_deviation: Floats | None = None,
    known: Known | None = None,
) -> Fits:
    """Class and fit each waveform of `power` (record, sample), and return a FIT_DTYPE array (record,).

    Several setups are those of as many cells, which have equally many records. A record's fit depends only on its own
    waveform, tracker range, stack deviation and setup, and on what is `known` of it. Bad values give failed fits.
    A wrong shape raises ValueError, and an unknown name LookupError.
    """
    echoes = checked_echoes(power, tracker_range_m, setup, stack_deviation, known)
    named_fit = None if retracker == "auto" else fit_function(retracker)
    fits = failed_fits(len(echoes.power))
    if named_fit:
        fits["retracker"] = RETRACKERS.index(retracker)

    setup = echoes.setup
    coverage = coverages(echoes.cells, float(setup.record_duration_s), setup.zero_padding, echoes.power.shape[1])
    width_gates = range_response(setup.instrument, setup.range_window).width_gates
    rows = screen(echoes.power, echoes.range_m, coverage, setup.zero_padding, width_gates, fits)
    if not len(rows):
        return fits

    classes = classify(echoes, rows, coverage, options, fits)
    if len(classes.doubtful_floes) and (retracker == "auto" or retracker in OCEAN_MODELS):
        _test_floes_against_the_sea(echoes, classes, options, fits)

    if named_fit:
        named_fit(echoes, rows, options, fits)
    else:
        fit_auto(echoes, rows, classes.peakiness, options, fits)
    _class_by_the_fit(rows, echoes.known.cover, fits)
    return fits


def _test_floes_against_the_sea(echoes: EchoBatch, classes: Classes, options: RetrackOptions, fits: Fits) -> None:
    """Speckle or bright land can narrow a sea's stack to a floe's. The ocean model tells the two apart."""
    clean, with_land = seas_among(echoes, classes.doubtful_floes, options.ocean)
    fits["surface_class"][clean] = classes.if_clean_sea[clean]
    fits["surface_class"][with_land] = UNKNOWN


@brief_kernel
def _class_by_the_fit(rows: Rows, cover: Covers, fits: Fits) -> None:
    """A clean ocean fit shows a sea, but not on land: a plain may echo like one, and a river like a lead."""
    for row in rows:
        fit = fits[row]
        if cover[row] in SOLID:
            fit["surface_class"] = UNKNOWN
            fit["swh_m"] = fit["swh_uncertainty_m"] = fit["wave_velocity_m_s"] = np.nan
        elif fit["surface_class"] == UNKNOWN and np.isfinite(fit["swh_m"]) and not fit["contaminated"]:
            fit["surface_class"] = FLOE if cover[row] == PACK_ICE else OCEAN
