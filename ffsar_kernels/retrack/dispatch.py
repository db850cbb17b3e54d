"""Checks the input, and sends each waveform to its retracker."""

from dataclasses import replace
from typing import get_args

import numpy as np

from ffsar_kernels.echo import EchoSetup, Stack
from ffsar_kernels.jit import brief_kernel
from ffsar_kernels.retrack.multi_ptr import fit_multi_ptr
from ffsar_kernels.retrack.ocean import fit_ocean, seas_among
from ffsar_kernels.retrack.ocog import fit_ocog
from ffsar_kernels.retrack.options import RetrackOptions
from ffsar_kernels.retrack.peak import fit_peak
from ffsar_kernels.retrack.ptr import fit_ptr
from ffsar_kernels.retrack.response import range_response
from ffsar_kernels.retrack.result import OCEAN_MODELS, RETRACKERS, Fits, Floats, Retracker, Rows, Singles, failed_fits
from ffsar_kernels.retrack.screen import screen, stack_coverage
from ffsar_kernels.retrack.surface import FLOE, LEAD, UNKNOWN, classify
from ffsar_kernels.retrack.tfmra import FIRST_MAXIMUM_SHARE, fit_tfmra
from ffsar_kernels.retrack.threshold import fit_threshold

#: Those among which `auto` picks.
AUTO_RETRACKERS: tuple[Retracker, ...] = ("ocean", "peak", "tfmra", "ptr")

_OCEAN, _PEAK, _TFMRA, _PTR = (RETRACKERS.index(name) for name in AUTO_RETRACKERS)
# An ice sheet passes for a stormy sea that land has spoilt, and is far more common.
_HIGHEST_SPOILT_SWH_M = 4.0
# Speckle makes one sea's stack in 2,000 as narrow as a floe's. So an echo that the ocean model fits cleanly is a floe
# only if its stack is narrower still.
_SURE_FLOE_SHARE = 0.93
# Where the window was cut on board, the stack of a sea is known less well.
_SURE_CUT_FLOE_SHARE = 0.8
_NAMES = get_args(Retracker)
_DEFAULTS = RetrackOptions()


def retrack(
    power: Singles,
    tracker_range_m: Floats,
    setup: EchoSetup,
    retracker: Retracker,
    options: RetrackOptions = _DEFAULTS,
    stack_deviation: Floats | None = None,
) -> Fits:
    """Class and fit each waveform of `power` (record, sample), and return a FIT_DTYPE array (record,).

    A record's fit depends only on its own waveform, tracker range and stack deviation, and on the setup. Bad values
    give failed fits. Only a wrong shape or name raises ValueError.
    """
    power, range_m = _plain(power, np.float32), _plain(tracker_range_m, np.float64)
    deviation = np.full(len(power), np.nan) if stack_deviation is None else _plain(stack_deviation, np.float64)
    stack = Stack._make(_plain(values, np.float64) for values in setup.stack)
    if any(new is not old for new, old in zip(stack, setup.stack, strict=True)):
        setup = replace(setup, stack=stack)
    _check_arguments(power, range_m, deviation, setup, retracker)

    fits, per_gate, samples = failed_fits(len(power)), setup.zero_padding, power.shape[1]
    if retracker != "auto":
        fits["retracker"] = RETRACKERS.index(retracker)
    is_usable = _is_usable(setup)
    coverage = stack_coverage(stack.shift_gates, stack.weight, per_gate, samples) if is_usable else np.zeros(samples)
    width_gates = range_response(setup.instrument, setup.range_window).width_gates
    rows = screen(power, range_m, coverage, per_gate, width_gates, fits)
    if not len(rows):
        return fits
    peakiness = classify(power, rows, range_m, deviation, coverage, setup, options, fits)
    if retracker in ("auto", *OCEAN_MODELS) and len(floes := rows[fits["surface_class"][rows] == FLOE]):
        clean, with_land = seas_among(power, floes, range_m, setup, options.ocean)
        fits["surface_class"][clean] = fits["surface_class"][with_land] = UNKNOWN
        is_cut = (setup.valid_gates or setup.instrument.samples) < setup.instrument.samples
        share = _SURE_CUT_FLOE_SHARE if is_cut else _SURE_FLOE_SHARE
        stricter = replace(options, floe_stack_share=share * options.floe_stack_share)
        classify(power, clean, range_m, deviation, coverage, setup, stricter, fits)
    if retracker != "auto":
        _fit(retracker, power, rows, range_m, setup, options, fits)
        return fits

    # Peakiness alone cannot tell a calm sea of few looks from a specular echo, but the model can.
    maybe_sea = _neither_lead_nor_floe(rows, fits)
    if len(maybe_sea):
        _fit("ocean", power, maybe_sea, range_m, setup, options, fits)
    if _pick_others(rows, peakiness, deviation, float(options.specular_peakiness), fits):
        picked = fits["retracker"][rows]
        for name in AUTO_RETRACKERS[1:]:
            if len(own := rows[picked == RETRACKERS.index(name)]):
                _fit(name, power, own, range_m, setup, options, fits)
    return fits


def _plain(values: np.ndarray, kind: type) -> np.ndarray:
    """Kernels are compiled anew for each layout of an array, so they get only one."""
    values = np.asarray(values, kind, order="C")
    return values if values.flags.writeable else values.copy()


def _fit(
    name: Retracker, power: Singles, rows: Rows, range_m: Floats, setup: EchoSetup, options: RetrackOptions, fits: Fits
) -> None:
    gate_m = setup.instrument.gate_m
    first_m, step_m = -float(setup.instrument.reference_gate) * gate_m, gate_m / setup.zero_padding
    if name in OCEAN_MODELS:
        fit_ocean(power, rows, range_m, setup, fits, name, options.ocean)
    elif name == "ptr":
        fit_ptr(power, rows, range_m, setup, first_m, step_m, fits)
    elif name == "multi-ptr":
        fit_multi_ptr(power, rows, range_m, setup, first_m, step_m, fits)
    elif name == "tfmra":
        level = float(options.tfmra_level)
        fit_tfmra(power, rows, level, FIRST_MAXIMUM_SHARE, setup.zero_padding, first_m, step_m, fits)
    elif name == "threshold":
        fit_threshold(power, rows, float(options.threshold), first_m, step_m, fits)
    elif name == "ocog":
        fit_ocog(power, rows, first_m, step_m, fits)
    else:
        fit_peak(power, rows, first_m, step_m, fits)


@brief_kernel
def _neither_lead_nor_floe(rows: Rows, fits: Fits) -> Rows:
    """Mark those rows for the ocean model, and return them."""
    chosen, count = np.empty_like(rows), 0
    for row in rows:
        if fits[row]["surface_class"] != LEAD and fits[row]["surface_class"] != FLOE:
            fits[row]["retracker"] = _OCEAN
            chosen[count] = row
            count += 1
    return chosen[:count]


@brief_kernel
def _pick_others(rows: Rows, peakiness: Floats, deviation: Floats, specular_peakiness: float, fits: Fits) -> bool:
    """Name a retracker for each row that has no fit yet, and say whether there is one."""
    has_any = False
    for row in rows:
        fit = fits[row]
        if fit["contaminated"] and fit["swh_m"] > _HIGHEST_SPOILT_SWH_M:
            fit["failed"] = True
            fit["offset_m"] = fit["swh_m"] = fit["amplitude"] = np.nan
            fit["range_uncertainty_m"] = fit["swh_uncertainty_m"] = fit["amplitude_uncertainty_db"] = np.nan
        if fit["failed"]:
            has_any, fit["misfit"] = True, np.nan
            if fit["surface_class"] == LEAD:  # With no stack, it may as well be a river or a transponder.
                fit["retracker"] = _PEAK if np.isfinite(deviation[row]) else _PTR
            elif fit["surface_class"] != FLOE and peakiness[row] >= specular_peakiness:
                fit["retracker"] = _PTR
            else:
                fit["retracker"] = _TFMRA
    return has_any


def _check_arguments(power: Singles, range_m: Floats, deviation: Floats, setup: EchoSetup, retracker: str) -> None:
    if retracker not in _NAMES:
        raise ValueError(f"unknown retracker {retracker!r}: choose from {', '.join(_NAMES)}")
    samples, (time_s, shift_gates, weight) = setup.instrument.samples * setup.zero_padding, setup.stack
    if power.ndim != 2 or power.shape[1] != samples:
        raise ValueError(f"power must have the shape (record, {samples}), not {power.shape}")
    for name, values in (("tracker ranges", range_m), ("stack deviations", deviation)):
        if values.shape != (len(power),):
            raise ValueError(f"{len(power)} waveforms need as many {name}, not the shape {values.shape}")
    if not time_s.shape == shift_gates.shape == weight.shape == (weight.size,):
        raise ValueError("the stack's times, shifts and weights must each have the shape (burst,)")


@brief_kernel
def _is_usable_stack(time_s: Floats, shift_gates: Floats, weight: Floats) -> bool:
    has_weight = False
    for burst in range(len(weight)):
        if not (0 <= weight[burst] < 1e12 and abs(time_s[burst]) < 5 and abs(shift_gates[burst]) < np.inf):
            return False
        has_weight |= weight[burst] > 1e-12
    return has_weight


def _is_usable(setup: EchoSetup) -> bool:
    """Whether the values could be those of an altimeter in orbit. NaN fails every comparison."""
    return (
        _is_usable_stack(*setup.stack)
        and 1e3 < setup.speed_m_s < 2e4
        and 1e-6 < setup.pulse_interval_s < setup.burst_interval_s < 0.2
        and 1e-9 < setup.record_duration_s < 1e3
    )
