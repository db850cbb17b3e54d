"""Focus a whole cell with one Fourier transform along the track, as in the polar format algorithm.

Inside a cell, the range from a pulse p to the look j is r(p) + slope(p)·j + common(j), within micrometres:

1. `_virtual_pulses` focuses each burst on the middle look, and reduces its pulses to a few rows.
2. `_correct_gates` masks each row's window and removes each gate's video and range phase (eq. 14 and 15).
3. `_sum_along_track` applies slope(p)·j, for all looks at once.
4. `_compress_looks` applies common(j), compresses in range (eq. 11) and multilooks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels import fft
from ffsar_kernels.focus.aperture import (
    Aperture,
    FocalPoints,
    Radar,
    SummedBursts,
    gate_correction,
    migration_gates,
    range_phase_turns,
)
from ffsar_kernels.focus.beams import FRACTIONS, TAPS, form_beams, plan_beams, virtual_pulse_weights
from ffsar_kernels.focus.bursts import RawBursts, plan_calibration
from ffsar_kernels.focus.gridding import GridPlan, plan_grid, sum_rows
from ffsar_kernels.focus.options import CELL_S, FocusOptions
from ffsar_kernels.geometry import Floats, range_and_rate, row_of, satellite_at
from ffsar_kernels.instrument import Instrument
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.lanes import (
    LANES,
    Buffer,
    allocate,
    join,
    lane_numbers,
    load,
    load_real,
    phasor,
    power,
    store,
    store_real,
    times_j,
    transpose,
    where_positive,
)

# The worst error of interpolating a look's phase across a burst, at the cell's ends.
_NODE_ERROR = 0.01
_MOST_NODES = 16


class _Histories(NamedTuple):
    """The cell's geometry, reduced to phases. Arrays are padded with zeros to a multiple of LANES."""

    #: (burst,): the middle look's Doppler beam, its carrier phase with the burst's weight, its range
    #: migration, and the range phase in turns per gate.
    beam: Floats
    carrier: NDArray[np.complex64]
    shift_gates: Buffer
    gate_turns: Buffer
    #: slope(p) in turns per look, unpadded: (burst,) at each burst's middle, and (burst, node) from there.
    slope: Floats
    slope_offset: Floats
    #: (look,): common(j), as a phase and as a range migration.
    look_turns: Buffer
    look_shift_gates: Buffer


class FastFocuser:
    """Focuses on equally spaced points along the track, over at most one cell, around any centre time."""

    def __init__(self, instrument: Instrument, options: FocusOptions) -> None:
        self._radar = Radar.of(instrument)
        self._calibration = plan_calibration(instrument, options)
        self._beam_plan = plan_beams(self._radar)
        # At twice the gates' spacing, the mask's edge does not wrap into the samples that are kept.
        self._gate_plan = fft.plan(2 * instrument.samples)
        self._range_plan = fft.plan(instrument.samples * options.zero_padding)
        self.prepared_size = 2 * self._beam_plan.beams * instrument.samples

    def prepare(self, raw: RawBursts, prepared: Buffer, slots: NDArray[np.int64]) -> None:
        form_beams(self._radar, self._calibration, self._beam_plan, raw, prepared, slots)

    def looks(self, prepared: Buffer, aperture: Aperture, points: FocalPoints) -> NDArray[np.complex64]:
        looks = np.empty((len(points.range_m), len(self._range_plan.order)), np.complex64)
        self._focus(prepared, aperture, points, 1, looks)
        return looks

    def power(self, prepared: Buffer, aperture: Aperture, points: FocalPoints, records: int) -> NDArray[np.float32]:
        return self._focus(prepared, aperture, points, records, np.empty((0, 0), np.complex64))

    def burst_power(self, prepared: Buffer, aperture: Aperture, points: FocalPoints) -> Floats:
        """The stack: each summed burst's weighted power toward the middle look, added over its gates."""
        rows, histories = self._rows(prepared, aperture, points)
        bursts, nodes = histories.slope_offset.shape
        beams = rows.reshape(self._radar.samples // LANES, -1, nodes, 2 * LANES)[:, :bursts].sum(axis=2)
        total: Floats = np.square(beams, dtype=np.float64).sum(axis=(0, 2))
        return total * self._radar.samples

    def _rows(self, prepared: Buffer, aperture: Aperture, points: FocalPoints) -> tuple[Buffer, _Histories]:
        node, weights = virtual_pulse_weights(self._radar.pulses, _node_count(self._radar, aperture))
        histories = _trace_histories(self._radar, aperture.bursts, aperture.orbit, points, node)
        slots = aperture.bursts.slot
        rows = _form_rows(self._radar, prepared, self._beam_plan.beams, slots, histories, weights, self._gate_plan)
        return rows, histories

    def _focus(
        self, prepared: Buffer, aperture: Aperture, points: FocalPoints, records: int, looks: NDArray[np.complex64]
    ) -> NDArray[np.float32]:
        rows, histories = self._rows(prepared, aperture, points)
        count = len(points.range_m)
        summed = _sum_along_track(rows, histories, self._beam_plan.scale, plan_grid(count))
        return _compress_looks(self._radar, summed, histories, count, self._range_plan, records, looks)


def _node_count(radar: Radar, aperture: Aperture) -> int:
    """From Chebyshev's bound, 2 (φ/2)ⁿ / n!, for a phase of ±φ across a burst."""
    phase_rad = np.pi / 2 * aperture.doppler_rate_hz_s * radar.pulses * aperture.viewing.pulse_interval_s * CELL_S
    enough = (n for n in range(2, _MOST_NODES) if 2 * (phase_rad / 2) ** n / math.factorial(n) < _NODE_ERROR)
    return next(enough, _MOST_NODES)


@inline
def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


@inline
def _slope(orbit: Floats, time_s: float, points: FocalPoints) -> float:
    """Metres of range per look, by a difference that is centred on the middle look."""
    middle = len(points.range_m) // 2
    reach = len(points.range_m) - 1 - middle
    satellite = satellite_at(orbit, time_s)
    ahead_m = range_and_rate(satellite, row_of(points.position_m, middle + reach))[0]
    behind_m = range_and_rate(satellite, row_of(points.position_m, middle - max(reach, middle > 0)))[0]
    return (ahead_m - behind_m) / max(2 * reach, 1)


@kernel
def _trace_histories(
    radar: Radar, bursts: SummedBursts, orbit: Floats, points: FocalPoints, node: Floats
) -> _Histories:
    count, looks = len(bursts.slot), len(points.range_m)
    out = _Histories(
        np.zeros(_padded(count)),
        np.zeros(_padded(count), np.complex64),
        np.zeros(_padded(count), np.float32),
        np.zeros(_padded(count), np.float32),
        np.zeros(count),
        np.zeros((count, len(node))),
        np.zeros(_padded(looks), np.float32),
        np.zeros(_padded(looks), np.float32),
    )
    middle_m = row_of(points.position_m, looks // 2)
    for burst in range(count):
        time_s, interval_s = bursts.time_s[burst], bursts.pulse_interval_s[burst]
        range_m, rate_m_s = range_and_rate(satellite_at(orbit, time_s), middle_m)
        doppler_turns = radar.turns_per_m * (rate_m_s - bursts.nadir_rate_m_s[burst]) * interval_s
        out.beam[burst] = doppler_turns * 2 * radar.pulses
        turns = radar.turns_per_m * (range_m - bursts.tracker_range_m[burst])
        out.carrier[burst] = bursts.weight[burst] * np.exp(2j * np.pi * (turns - np.rint(turns)))
        out.shift_gates[burst] = migration_gates(radar, range_m, rate_m_s, bursts.tracker_range_m[burst])
        out.gate_turns[burst] = range_phase_turns(radar, range_m, points.range_m[looks // 2])
        # Within a burst the slope is linear in time.
        first = radar.turns_per_m * _slope(orbit, time_s + node[0] * interval_s, points)
        last = radar.turns_per_m * _slope(orbit, time_s - node[0] * interval_s, points)
        # Step 2 meets a look before its range walk is removed, and so already adds a little of this phase.
        out.slope[burst] = (first + last) / 2 * (1 - out.gate_turns[burst] / (radar.turns_per_m * radar.gate_m))
        for k in range(len(node)):
            out.slope_offset[burst, k] = (first - last) / 2 * node[k] / node[0]

    satellite, slope_m = satellite_at(orbit, 0.0), _slope(orbit, 0.0, points)
    middle_range_m, middle_rate_m_s = range_and_rate(satellite, middle_m)
    for look in range(looks):
        range_m, rate_m_s = range_and_rate(satellite, row_of(points.position_m, look))
        common_m = range_m - middle_range_m - slope_m * (look - looks // 2)
        out.look_turns[look] = radar.turns_per_m * common_m
        out.look_shift_gates[look] = migration_gates(radar, common_m, rate_m_s - middle_rate_m_s, 0.0)
    return out


@kernel
def _form_rows(
    radar: Radar,
    prepared: Buffer,
    beams: int,
    slots: NDArray[np.int64],
    histories: _Histories,
    weights: NDArray[np.complex64],
    plan: fft.Plan,
) -> Buffer:
    """Steps 1 and 2, for LANES bursts at a time so that they stay in cache: (block of samples, burst, node)."""
    blocks, nodes, count = radar.samples // LANES, weights.shape[1], len(histories.beam)
    rows, staged = allocate(blocks * count * nodes), allocate(nodes * radar.samples)
    work, response = allocate(len(plan.order)), allocate(len(plan.order))
    for first in range(0, count, LANES):
        for burst in range(first, first + LANES):
            slot = slots[min(burst, len(slots) - 1)]
            _virtual_pulses(radar, prepared, beams, slot, burst, histories, weights, staged)
        _correct_gates(radar, histories, first, plan.order, response)
        for node in range(nodes):
            for block in range(blocks):
                transpose(staged, node * radar.samples + block * LANES, 1, work, block * LANES, 1)
            fft.convolve(work, plan.twiddles, radar.samples, response, 0)
            for block in range(blocks):
                transpose(work, block * LANES, 1, rows, (block * count + first) * nodes + node, nodes)
    return rows


@inline
def _virtual_pulses(
    radar: Radar,
    prepared: Buffer,
    beams: int,
    slot: int,
    burst: int,
    histories: _Histories,
    weights: NDArray[np.complex64],
    staged: Buffer,
) -> None:
    """Combine the beams around the middle look, and remove its carrier phase and range migration (eq. 10)."""
    blocks, nodes = radar.samples // LANES, weights.shape[1]
    place = histories.beam[burst] + beams // 2 - (TAPS // 2 - 1)
    lowest = min(max(int(place), 0), beams - TAPS)
    fraction = min(max(int((place - lowest) * FRACTIONS + 0.5), 0), FRACTIONS)
    per_sample = -histories.shift_gates[burst] / radar.samples
    ramp = phasor((lane_numbers() - radar.zero_time_sample) * per_sample) * histories.carrier[burst]
    step = np.complex64(np.exp(2j * np.pi * LANES * per_sample))
    for block in range(blocks):
        for node in range((nodes + 1) // 2):
            even = odd = join(0.0, 0.0)
            for tap in range(TAPS):
                beam = load(prepared, (slot * beams + lowest + tap) * blocks + block)
                even += beam * weights[fraction, node, tap].real
                odd += beam * weights[fraction, node, tap].imag
            at = block * LANES + burst % LANES
            store(staged, at + node * radar.samples, (even + times_j(odd)) * ramp)
            store(staged, at + (nodes - 1 - node) * radar.samples, (even - times_j(odd)) * ramp)
        ramp *= step


@inline
def _correct_gates(radar: Radar, histories: _Histories, first: int, order: NDArray[np.int64], response: Buffer) -> None:
    """The filter of step 2, with the bursts from `first` along the lanes."""
    size = len(order)
    shift_gates, gate_turns = load_real(histories.shift_gates, first), load_real(histories.gate_turns, first)
    for sample in range(size):
        correction = gate_correction(radar, sample / 2, shift_gates, gate_turns)
        store(response, order[sample ^ (size // 2)], correction * (1 / size))


@kernel
def _sum_along_track(rows: Buffer, histories: _Histories, scale: Buffer, plan: GridPlan) -> Buffer:
    """Step 3, with samples along the lanes. The result has looks along them: (block of looks, sample)."""
    samples, looks = len(scale), len(plan.element)
    rows_per_block = len(histories.beam) * histories.slope_offset.shape[1]
    summed = allocate(_padded(looks) // LANES * samples)
    grid, tile = allocate(len(plan.twiddles)), allocate(LANES)
    for sample in range(0, samples, LANES):
        first_row = sample // LANES * rows_per_block
        sum_rows(rows, first_row, histories.slope, histories.slope_offset, scale[sample:], plan, grid)
        for first in range(0, looks, LANES):
            for lane in range(LANES):
                look = min(first + lane, looks - 1)
                store(tile, lane, load(grid, plan.element[look]) * plan.gain[look])
            transpose(tile, 0, 1, summed, first // LANES * samples + sample, 1)
    return summed


@kernel
def _compress_looks(
    radar: Radar,
    summed: Buffer,
    histories: _Histories,
    count: int,
    plan: fft.Plan,
    records: int,
    looks: NDArray[np.complex64],
) -> NDArray[np.float32]:
    """Step 4: each record's mean power, (record, sample). The complex `looks` are filled too, unless empty."""
    size, per_record = len(plan.order), count // records
    mean = np.zeros((records, size), np.float32)
    work, total = allocate(size), np.zeros(size * LANES, np.float32)
    for first in range(0, count, LANES):
        per_sample = load_real(histories.look_shift_gates, first) * (-1 / radar.samples)
        ramp = phasor(load_real(histories.look_turns, first) - per_sample * radar.zero_time_sample)
        step = phasor(per_sample)
        for n in range(radar.samples):
            store(work, n, load(summed, first // LANES * radar.samples + n) * ramp)
            ramp *= step
        fft.forward(work, plan.twiddles, radar.samples)

        stop = min(first + LANES, count)
        for record in range(first // per_record, (stop - 1) // per_record + 1):
            from_middle = lane_numbers() + (first + 0.5 - (record + 0.5) * per_record)
            share = where_positive(per_record**2 / 4 - from_middle * from_middle, 1 / per_record)
            for k in range(size):
                store_real(total, k * LANES, load_real(total, k * LANES) + power(load(work, k)) * share)
            if (record + 1) * per_record <= stop:
                for k in range(size):
                    for lane in range(LANES):
                        mean[record, plan.order[k] ^ (size // 2)] += total[k * LANES + lane]
                    store_real(total, k * LANES, 0.0)
        for look in range(first, min(stop, len(looks))):
            for k in range(size):
                at = 2 * LANES * k + look - first
                looks[look, plan.order[k] ^ (size // 2)] = complex(work[at], work[at + LANES])
    return mean
