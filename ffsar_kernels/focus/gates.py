"""`radar.gate_correction` as the response of a filter, for LANES bursts and with few sines.

A gate's phase has a square term, which is alike for all bursts, and a linear one. The gate of an element of a spectrum
is a sum of two parts, so the linear term is a product of two phasors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels import fft
from ffsar_kernels.focus.radar import RadarConstants, in_window
from ffsar_kernels.jit import inline
from ffsar_kernels.lanes import Buffer, Vector, allocate, load, phasor, store

# In each run of so many elements, the gates lie at the same distances from the first.
_RUN = 16


class GatePlan(NamedTuple):
    #: (element,): its gate, and the square term over the transform's size.
    gate: NDArray[np.float32]
    square: NDArray[np.complex64]
    twiddles: NDArray[np.complex64]


def plan_gates(radar: RadarConstants) -> GatePlan:
    # At half the gates' spacing, the mask's edge does not wrap into the samples that are kept.
    plan = fft.plan(2 * radar.samples)
    gate = (plan.order ^ radar.samples) / 2
    square = np.exp(2j * np.pi * radar.video_turns * (gate - radar.samples / 2) ** 2) / len(gate)
    return GatePlan(gate.astype(np.float32), square.astype(np.complex64), plan.twiddles)


@inline
def fill_response(radar: RadarConstants, plan: GatePlan, shift_gates: Vector, gate_turns: Vector, out: Buffer) -> None:
    middle, fine = np.float32(radar.samples / 2), allocate(_RUN)
    per_gate = gate_turns + shift_gates * (2 * radar.video_turns)
    at_middle = gate_turns * (middle - radar.reference_gate) + shift_gates * shift_gates * radar.video_turns
    for k in range(_RUN):
        store(fine, k, phasor(at_middle + per_gate * (plan.gate[k] - middle)))
    for run in range(len(plan.gate) // _RUN):
        coarse = phasor(per_gate * (plan.gate[run * _RUN] - middle))
        for k in range(_RUN):
            at = np.uint64(run * _RUN + k)
            store(out, at, load(fine, k) * coarse * plan.square[at] * in_window(radar, plan.gate[at], shift_gates))
