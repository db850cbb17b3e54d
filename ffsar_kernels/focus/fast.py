"""Focus a whole cell with one Fourier transform along the track, as in the polar format algorithm.

Inside a cell, the range from a pulse p to the look j is r(p) + slope(p)·j + common(j), within micrometres:

1. `virtual_pulses` focuses each burst on the middle look, and reduces its pulses to a few rows (eq. 10).
2. A filter from `gates` masks each row's window and removes each gate's video and range phase (eq. 14 and 15).
3. `_sum_along_track` applies slope(p)·j, for all looks at once (eq. 17).
4. `_compress_looks` applies common(j), compresses in range (eq. 11) and multilooks.
"""

from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels import fft
from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.aperture import Aperture, FocalPoints, SummedBursts
from ffsar_kernels.focus.beams import BeamFormer
from ffsar_kernels.focus.gates import GatePlan, fill_response, plan_gates
from ffsar_kernels.focus.gridding import USUAL_TAPS, GridPlan, plan_grid, sum_rows
from ffsar_kernels.focus.multilook import Focuser, Multilook
from ffsar_kernels.focus.radar import RadarConstants, frequency_scale, migration_gates
from ffsar_kernels.focus.row_products import describe_stacks, multiply_rows
from ffsar_kernels.focus.virtual_pulses import (
    Nodes,
    PointGeometry,
    plan_nodes,
    point_geometry,
    ramp_steps,
    virtual_pulses,
)
from ffsar_kernels.geometry import Triple, range_and_rate, row_of, satellite_at
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.lanes import (
    LANES,
    Buffer,
    allocate,
    lane_numbers,
    lane_of,
    lane_sum,
    load,
    load_real,
    padded,
    phasor,
    power,
    store,
    store_real,
    transpose,
    where_positive,
)
from ffsar_kernels.options import CELL_S, FocusOptions

_NO_LOOKS = np.empty((0, 0), np.complex64)


class _Histories(NamedTuple):
    """The cell's geometry, reduced to phases."""

    #: How each burst sees the middle look.
    geometry: PointGeometry
    #: slope(p) in turns per look, for each row: (block of bursts, node, burst).
    slope: Buffer
    #: (node, burst): the same, from each burst's middle.
    slope_offset: Buffer
    #: (look,), padded to a multiple of LANES: common(j), as a phase and as a range migration.
    look_turns: Buffer
    look_shift_gates: Buffer


class _Plans(NamedTuple):
    """The tables of the four steps."""

    nodes: Nodes
    gates: GatePlan
    #: (sample,): `frequency_scale`.
    scale: Buffer
    grid: GridPlan
    range: fft.FftPlan


class _Cells(NamedTuple):
    """Cells with equally many looks, as arrays."""

    #: The bursts of cell i run from `edges[i]` to `edges[i + 1]`.
    bursts: SummedBursts
    edges: NDArray[np.int64]
    #: The first axis of these is the cell.
    orbits: Floats
    points: FocalPoints


class FastFocuser(BeamFormer, Focuser):
    """Focuses on equally spaced points along the track, over at most one cell, around any centre time."""

    def __init__(self, instrument: InstrumentSpec, options: FocusOptions) -> None:
        super().__init__(instrument, options)
        self._gate_plan = plan_gates(self._radar)
        self._scale = np.array([frequency_scale(self._radar, float(n)) for n in range(instrument.samples)], np.float32)

    def looks(self, prepared: Buffer, aperture: Aperture, points: FocalPoints) -> NDArray[np.complex64]:
        looks = np.empty((len(points.range_m), len(self._range_plan.order)), np.complex64)
        self._focus(prepared, [(aperture, points)], 1, looks)
        return looks

    def multilook(self, prepared: Buffer, aperture: Aperture, points: FocalPoints, records: int) -> Multilook:
        return self._focus(prepared, [(aperture, points)], records)[0]

    def multilook_cells(self, prepared: Buffer, apertures: Sequence[Aperture]) -> list[Multilook]:
        """The records of whole cells. Neighbours that need the same tables share one call of the kernel."""
        cells = [(aperture, self._cell_points(aperture)) for aperture in apertures]
        alike = groupby(cells, lambda cell: (self._ramp_steps(cell[0]), len(cell[1].range_m)))
        return [
            records for _, run in alike for records in self._focus(prepared, list(run), self._options.records_per_cell)
        ]

    def _ramp_steps(self, aperture: Aperture) -> int:
        """The phase that a look at the cell's end adds at a burst's end, in the steps of `plan_nodes`."""
        burst_s = self._radar.pulses * aperture.geometry.pulse_interval_s
        return ramp_steps(self._radar, np.pi / 2 * aperture.doppler_rate_hz_s * burst_s * CELL_S)

    def _focus(
        self,
        prepared: Buffer,
        alike: list[tuple[Aperture, FocalPoints]],
        records: int,
        looks: NDArray[np.complex64] = _NO_LOOKS,
    ) -> list[Multilook]:
        apertures, points = zip(*alike, strict=True)
        count, edges = len(points[0].range_m), [0, *accumulate(len(aperture.bursts.slot) for aperture in apertures)]
        cells = _Cells(
            SummedBursts._make(map(np.concatenate, zip(*(aperture.bursts for aperture in apertures), strict=True))),
            np.array(edges),
            np.array([aperture.orbit for aperture in apertures]),
            FocalPoints._make(map(np.array, zip(*points, strict=True))),
        )
        nodes = plan_nodes(self._radar.pulses, self._ramp_steps(apertures[0]))
        plans = _Plans(nodes, self._gate_plan, self._scale, plan_grid(count), self._range_plan)
        mean, stack, coherence = _focus_cells(self._radar, prepared, cells, plans, records, looks)
        return [
            Multilook(mean[cell], stack[:, first:stop].copy(), coherence[cell], count // records)
            for cell, (first, stop) in enumerate(pairwise(edges))
        ]


@kernel
def _focus_cells(
    radar: RadarConstants, prepared: Buffer, cells: _Cells, plans: _Plans, records: int, looks: NDArray[np.complex64]
) -> tuple[NDArray[np.float32], NDArray[np.float32], Floats]:
    """Power (cell, record, sample), stack (record, burst) and coherence (cell, record): see `Multilook`."""
    count = cells.points.range_m.shape[1]
    mean = np.empty((len(cells.orbits), records, len(plans.range.order)), np.float32)
    stack, coherence = np.empty((records, cells.edges[-1]), np.float32), np.empty((len(cells.orbits), records))
    for cell in range(len(cells.orbits)):
        own = slice(cells.edges[cell], cells.edges[cell + 1])
        slot, time_s, tracker_range_m, pulse_interval_s, weight = cells.bursts
        bursts = SummedBursts(slot[own], time_s[own], tracker_range_m[own], pulse_interval_s[own], weight[own])
        points = FocalPoints(cells.points.position_m[cell], cells.points.range_m[cell])

        histories = _trace_histories(radar, bursts, cells.orbits[cell], points, plans.nodes.place)
        rows = allocate(max(len(histories.slope), padded(count)) // LANES * _pitch(radar))
        products = _form_rows(radar, prepared, bursts.slot, histories.geometry, plans.nodes, plans.gates, rows)
        _sum_along_track(radar, rows, histories.slope, plans.scale, plans.grid)
        energy = _compress_looks(radar, rows, histories, plans.grid.gain, count, plans.range, mean[cell], looks)
        describe_stacks(products, histories.slope_offset, energy[:count], stack[:, own], coherence[cell])
    return mean, stack, coherence


@inline
def _pitch(radar: RadarConstants) -> int:
    """The elements that LANES rows take, and later LANES looks. A power of two would crowd a few sets of the cache."""
    return radar.samples + LANES


@inline
def _slope(satellite: tuple[Triple, Triple], ends_m: tuple[Triple, Triple], looks_apart: int) -> float:
    """Metres of range per look."""
    return (range_and_rate(satellite, ends_m[1])[0] - range_and_rate(satellite, ends_m[0])[0]) / looks_apart


@inline
def _trace_histories(
    radar: RadarConstants, bursts: SummedBursts, orbit: Floats, points: FocalPoints, node: Floats
) -> _Histories:
    count, looks = len(bursts.slot), len(points.range_m)
    middle_m = row_of(points.position_m, looks // 2)
    # Slopes come from a difference that is centred on the middle look.
    reach = looks - 1 - looks // 2
    ends_m = row_of(points.position_m, looks // 2 - max(reach, looks > 1)), row_of(points.position_m, looks - 1)
    apart = max(2 * reach, 1)
    out = _Histories(
        point_geometry(radar, bursts, orbit, middle_m, points.range_m[looks // 2]),
        np.zeros(padded(count) * len(node), np.float32),
        np.zeros((len(node), padded(count)), np.float32),
        np.zeros(padded(looks), np.float32),
        np.zeros(padded(looks), np.float32),
    )
    for burst in range(count):
        time_s, interval_s = bursts.time_s[burst], bursts.pulse_interval_s[burst]
        # Within a burst the slope is linear in time.
        first = radar.turns_per_m * _slope(satellite_at(orbit, time_s + node[0] * interval_s), ends_m, apart)
        last = radar.turns_per_m * _slope(satellite_at(orbit, time_s - node[0] * interval_s), ends_m, apart)
        # Step 2 meets a look before its range walk is removed, and so already adds a little of this phase.
        middle = (first + last) / 2 * (1 - out.geometry.gate_turns[burst] / (radar.turns_per_m * radar.gate_m))
        for k in range(len(node)):
            out.slope_offset[k, burst] = offset = (first - last) / 2 * node[k] / node[0]
            out.slope[(burst // LANES * len(node) + k) * LANES + burst % LANES] = middle + offset

    satellite = satellite_at(orbit, 0.0)
    slope_m = _slope(satellite, ends_m, apart)
    middle_range_m, middle_rate_m_s = range_and_rate(satellite, middle_m)
    for look in range(looks):
        range_m, rate_m_s = range_and_rate(satellite, row_of(points.position_m, look))
        common_m = range_m - middle_range_m - slope_m * (look - looks // 2)
        out.look_turns[look] = radar.turns_per_m * common_m
        out.look_shift_gates[look] = migration_gates(radar, common_m, rate_m_s - middle_rate_m_s, 0.0)
    return out


@inline
def _form_rows(
    radar: RadarConstants,
    prepared: Buffer,
    slots: NDArray[np.int64],
    geometry: PointGeometry,
    virtual: Nodes,
    gates: GatePlan,
    rows: Buffer,
) -> Buffer:
    """Steps 1 and 2, for LANES bursts at a time so that they stay in cache.

    `rows` becomes (block of bursts, node, block of samples, burst). Returns their products, for the stack.
    """
    samples, nodes, count = radar.samples, len(virtual.place), len(geometry.beam)
    products, response = allocate(count // LANES * nodes * nodes), allocate(2 * samples)
    work = allocate((nodes + 1) * samples)
    staged = work[samples * 2 * LANES :]
    for first in range(0, count, LANES):
        virtual_pulses(radar, prepared, slots, first, geometry, virtual, staged)
        shift_gates, gate_turns = load_real(geometry.shift_gates, first), load_real(geometry.gate_turns, first)
        fill_response(radar, gates, shift_gates, gate_turns, response)
        for node in range(nodes):  # Each node moves down by one place, which leaves room for its padding.
            for sample in range(0, samples, LANES):
                transpose(staged, node * samples + sample, 1, work, node * samples + sample, 1)
            fft.convolve(work[node * samples * 2 * LANES :], gates.twiddles, samples, response)
            at = (first // LANES * nodes + node) * _pitch(radar)
            for sample in range(0, samples, LANES):
                transpose(work, node * samples + sample, 1, rows, at + sample, 1)
        multiply_rows(work, nodes, samples, first, products)
    return products


@inline
def _sum_along_track(radar: RadarConstants, rows: Buffer, slope: Buffer, scale: Buffer, plan: GridPlan) -> None:
    """Step 3, with samples along the lanes. The looks replace the rows, along the lanes: (block of looks, sample)."""
    grid, tile = allocate(len(plan.twiddles) + USUAL_TAPS), allocate(LANES)
    fastest = np.zeros(len(slope) // LANES, np.float32)
    for row in range(len(slope)):
        fastest[row // LANES] = max(fastest[row // LANES], abs(slope[row]))
    for sample in range(0, radar.samples, LANES):
        sum_rows(rows, sample, _pitch(radar), slope, fastest, scale[sample:], plan, grid)
        for first in range(0, len(plan.element), LANES):
            for lane in range(LANES):
                store(tile, lane, load(grid, plan.element[np.uint64(first + lane)]))
            transpose(tile, 0, 1, rows, first // LANES * _pitch(radar) + sample, 1)


@inline
def _compress_looks(
    radar: RadarConstants,
    summed: Buffer,
    histories: _Histories,
    gain: Buffer,
    count: int,
    plan: fft.FftPlan,
    mean: NDArray[np.float32],
    looks: NDArray[np.complex64],
) -> NDArray[np.float32]:
    """Step 4: leave each record's mean power in `mean` (record, sample), and return each look's over its gates.

    The complex `looks` are filled too, unless empty.
    """
    size, per_record, energy = len(plan.order), count // len(mean), np.zeros(padded(count), np.float32)
    work, total = allocate(size), np.zeros(size * LANES, np.float32)
    for first in range(0, count, LANES):
        per_sample = load_real(histories.look_shift_gates, first) * (-1 / radar.samples)
        ramp = phasor(load_real(histories.look_turns, first) - per_sample * radar.zero_time_sample)
        ramp *= load_real(gain, first)
        step, of_look, at = phasor(per_sample), load_real(energy, first), first // LANES * _pitch(radar)
        next_ramp, step = ramp * step, step * step
        for n in range(0, radar.samples, 2):  # Two at a time, since each ramp must wait for the one before.
            value, next_value = load(summed, at + n), load(summed, at + n + 1)
            store(work, n, value * ramp)
            store(work, n + 1, next_value * next_ramp)
            of_look += power(value) + power(next_value)
            ramp, next_ramp = ramp * step, next_ramp * step
        store_real(energy, first, of_look * load_real(gain, first) * load_real(gain, first) * float(radar.samples))
        fft.forward(work, plan.twiddles, radar.samples)

        stop = min(first + LANES, count)
        for record in range(first // per_record, (stop - 1) // per_record + 1):
            from_middle = lane_numbers() + (first + 0.5 - (record + 0.5) * per_record)
            share = where_positive(per_record**2 / 4 - from_middle * from_middle, 1 / per_record)
            for k in range(size):
                store_real(total, k * LANES, load_real(total, k * LANES) + power(load(work, k)) * share)
            if (record + 1) * per_record <= stop:
                for k in range(size):
                    mean[record, plan.order[k] ^ (size // 2)] = lane_sum(total, k * LANES)
                    store_real(total, k * LANES, 0.0)
        for look in range(first, min(stop, len(looks))):
            for k in range(size):
                looks[look, plan.order[k] ^ (size // 2)] = lane_of(work, k * LANES + look - first)
    return energy
