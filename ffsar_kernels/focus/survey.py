"""The loops over the bursts of apertures, for several cells at once. `aperture` makes objects of what they find."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.cell_geometry import MASK_ABSENT, MASK_STEPS_PER_GATE, Weighting, expand_mask
from ffsar_kernels.focus.radar import RadarConstants, migration_gates
from ffsar_kernels.focus.screening import screen_bursts
from ffsar_kernels.geometry import ORBIT_TERMS, dot, fit_orbit, minus, range_and_rate, row_of, satellite_at, vertical
from ffsar_kernels.jit import inline, kernel

# Time tags are rounded, so a burst this close to an aperture's edge may be on either side.
_TAG_TOLERANCE_S = 5e-6
# In the order of `CellGeometry` and of `BurstCounts`.
_GEOMETRY = ("cell_range_m", "speed_m_s", "pitch_deg", "roll_deg", "pulse_interval_s", "burst_interval_s")
_COUNTS = ("given", "off_target", "uncalibrated", "missing_at_ends", "missing_inside", "left_out", "saturated")
_SUMMARY = np.dtype(
    [
        ("geometry", [*((name, "f8") for name in _GEOMETRY), ("valid_gates", "i8"), ("mask_start_s", "f8")]),
        ("counts", [*((name, "i8") for name in _COUNTS), ("has_wild", "?")]),
        ("orbit_misfit_m", "f8"),
        ("height_m", "f8"),
        ("radar_constant_db", "f8"),
        # How many entries of the cell's mask, and of its other rows, are filled.
        ("mask_size", "i8"),
        ("summed", "i8"),
    ],
    align=True,
)


class Survey(NamedTuple):
    """The first axis of each array is the cell."""

    summaries: NDArray[np.void]
    orbits: Floats
    masks: NDArray[np.int16]
    #: (cell, burst), and (cell, field, burst): the slots, and the other fields of `SummedBursts`.
    slots: NDArray[np.int64]
    summed: Floats
    #: (cell, field, burst): the fields of `Stack`.
    stacks: Floats


class _Flight(NamedTuple):
    #: (burst,): its time from the cell's centre.
    tag_s: Floats
    #: (burst, axis)
    position_m: Floats
    velocity_m_s: Floats


def survey_cells(
    radar: RadarConstants,
    weighting: Weighting,
    beam_deg: float,
    states: NDArray[np.void],
    slots: Sequence[NDArray[np.int64]],
    centres_ns: Sequence[int],
) -> Survey:
    """The bursts of a cell are the `states` at its `slots`: one or more, in order of time."""
    cells, most, joined = len(slots), max(map(len, slots)), np.concatenate(slots)
    edges, times_ns = np.array([0, *accumulate(map(len, slots))]), states["time_ns"]
    longest_s = (times_ns[joined[edges[1:] - 1]] - times_ns[joined[edges[:-1]]]).max() * 1e-9
    # A step from burst to burst takes its burst intervals of the mask, rounded up at most.
    longest_mask = most + int(longest_s / states["burst_interval_s"][joined].min()) + 1
    out = Survey(
        np.zeros(cells, _SUMMARY),
        np.empty((cells, ORBIT_TERMS, 3)),
        np.full((cells, longest_mask), MASK_ABSENT, np.int16),
        np.empty((cells, most), np.int64),
        np.empty((cells, 4, most)),
        np.empty((cells, 3, most)),
    )
    centres = np.array(centres_ns, np.int64)
    _survey(radar, weighting, beam_deg, states, joined, edges, centres, np.empty(most, states.dtype), out)
    return out


@kernel
def _survey(
    radar: RadarConstants,
    weighting: Weighting,
    beam_deg: float,
    all_states: NDArray[np.void],
    all_slots: NDArray[np.int64],
    edges: NDArray[np.int64],
    centres_ns: NDArray[np.int64],
    scratch: NDArray[np.void],
    out: Survey,
) -> None:
    for cell in range(len(centres_ns)):
        slots, summary = all_slots[edges[cell] : edges[cell + 1]], out.summaries[cell]
        states, geometry, counts = scratch[: len(slots)], summary["geometry"], summary["counts"]
        flight = _gather(all_states, slots, centres_ns[cell], states)
        is_kept, counts["has_wild"], counts["saturated"] = screen_bursts(radar, states, beam_deg)
        orbit = fit_orbit(flight.tag_s, flight.position_m, flight.velocity_m_s)
        for term in range(ORBIT_TERMS):
            for axis in range(3):
                out.orbits[cell, term, axis] = orbit[term, axis]
        _describe(states, flight.tag_s, is_kept, orbit, summary)

        place = _number_bursts(states, flight.tag_s, weighting.aperture_s, summary)
        if summary["mask_size"] > out.masks.shape[1]:
            raise ValueError("the bursts of an aperture must be in order of time")
        mask, summed, stack = out.masks[cell][: summary["mask_size"]], out.summed[cell], out.stacks[cell]
        _choose_bursts(radar, states, slots, flight, is_kept, orbit, place, summary, mask, out.slots[cell], summed)
        view = geometry["cell_range_m"], geometry["speed_m_s"], geometry["pitch_deg"], geometry["roll_deg"]
        summary["summed"] = expand_mask(weighting, mask, flight.tag_s[0], geometry["burst_interval_s"], view, stack)
        for burst in range(summary["summed"]):
            summed[3, burst] = np.sqrt(stack[2, burst])


@inline
def _gather(
    all_states: NDArray[np.void], slots: NDArray[np.int64], centre_ns: int, states: NDArray[np.void]
) -> _Flight:
    flight = _Flight(np.empty(len(slots)), np.empty((len(slots), 3)), np.empty((len(slots), 3)))
    for burst in range(len(slots)):
        states[burst] = state = all_states[slots[burst]]
        flight.tag_s[burst] = (state["time_ns"] - centre_ns) * 1e-9
        for axis in range(3):
            flight.position_m[burst, axis] = state["position_m"][axis]
            flight.velocity_m_s[burst, axis] = state["velocity_m_s"][axis]
    return flight


@inline
def _describe(
    states: NDArray[np.void], tag_s: Floats, is_kept: NDArray[np.bool_], orbit: Floats, summary: np.void
) -> None:
    """Fill in the geometry. Of the bursts that are kept, the one nearest to the cell's centre speaks for the cell."""
    nearest, valid_gates = 0, states[0]["valid_gates"]
    for burst in range(len(states)):
        if is_kept[burst] and (abs(tag_s[burst]) < abs(tag_s[nearest]) or not is_kept[nearest]):
            nearest = burst
        valid_gates = min(valid_gates, states[burst]["valid_gates"])
    state, geometry, velocity_m_s = states[nearest], summary["geometry"], row_of(orbit, 1)
    geometry["cell_range_m"], geometry["speed_m_s"] = state["tracker_range_m"], np.sqrt(dot(velocity_m_s, velocity_m_s))
    geometry["pitch_deg"], geometry["roll_deg"] = state["pitch_deg"], state["roll_deg"]
    geometry["pulse_interval_s"], geometry["burst_interval_s"] = state["pulse_interval_s"], state["burst_interval_s"]
    geometry["valid_gates"], geometry["mask_start_s"] = valid_gates, tag_s[0]
    summary["radar_constant_db"] = state["radar_constant_db"]


@inline
def _choose_bursts(
    radar: RadarConstants,
    states: NDArray[np.void],
    slots: NDArray[np.int64],
    flight: _Flight,
    is_kept: NDArray[np.bool_],
    orbit: Floats,
    place: NDArray[np.int64],
    summary: np.void,
    mask: NDArray[np.int16],
    summed_slots: NDArray[np.int64],
    summed: Floats,
) -> None:
    """Find the tracked surface, and the bursts that can be focused on it. They fill the last three arrays."""
    (tag_s, position_m, velocity_m_s), count = flight, len(states)
    centre_m, cell_range_m = row_of(orbit, 0), summary["geometry"]["cell_range_m"]
    up, altitude_m = vertical(centre_m)
    point_m = minus(centre_m, (up[0] * cell_range_m, up[1] * cell_range_m, up[2] * cell_range_m))
    height_m, cut_follows_migration = altitude_m - cell_range_m, _cut_follows_migration(states, radar.samples)
    misfit_m, on_target, uncalibrated, left_out, used = 0.0, 0, 0, 0, 0
    for burst in range(count):
        tracker_m, interval_s = states[burst]["tracker_range_m"], states[burst]["pulse_interval_s"]
        own_m = row_of(position_m, burst)
        misfit_m = max(misfit_m, abs(dot(up, minus(own_m, satellite_at(orbit, tag_s[burst])[0]))))
        own_up, own_altitude_m = vertical(own_m)
        surface_gate = (own_altitude_m - height_m - tracker_m) / radar.gate_m + radar.reference_gate
        is_on_target = 0 <= surface_gate < radar.samples
        on_target += is_on_target
        uncalibrated += states[burst]["uncalibrated"]
        if not is_kept[burst]:
            left_out += is_on_target
            continue

        time_s = tag_s[burst] + radar.middle_pulse * interval_s
        range_m, rate_m_s = range_and_rate(satellite_at(orbit, time_s), point_m)
        shift_gates = migration_gates(radar, range_m, rate_m_s, tracker_m)
        # Half a turn from pulse to pulse, and the point is an alias of one on the other side of nadir.
        doppler_turns = radar.turns_per_m * (rate_m_s - dot(own_up, row_of(velocity_m_s, burst))) * interval_s
        if abs(shift_gates) < radar.samples and abs(doppler_turns) < 0.5:
            # Beams that were aligned before their cut all end together, but for the moves of the tracker.
            lost_gates = surface_gate - radar.reference_gate if cut_follows_migration else shift_gates
            mask[place[burst]], summed_slots[used] = round(lost_gates * MASK_STEPS_PER_GATE), slots[burst]
            summed[0, used], summed[1, used], summed[2, used] = time_s, tracker_m, interval_s
            used += 1
    summary["height_m"], summary["orbit_misfit_m"], counts = height_m, misfit_m, summary["counts"]
    counts["given"], counts["off_target"] = count, count - on_target
    counts["uncalibrated"], counts["left_out"] = uncalibrated, left_out


@inline
def _cut_follows_migration(states: NDArray[np.void], samples: int) -> bool:
    """Whether most of the bursts that were cut on board had their beams aligned first. Whole bursts suit either."""
    majority = 0
    for burst in range(len(states)):
        if states[burst]["valid_gates"] < samples:
            majority += 1 if states[burst]["cut_follows_migration"] else -1
    return majority > 0


@inline
def _number_bursts(states: NDArray[np.void], tag_s: Floats, aperture_s: float, summary: np.void) -> NDArray[np.int64]:
    """Each burst's entry of the mask. It also counts the bursts that are missing, at the ends and inside."""
    place, inside, interval_s = np.zeros(len(states), np.int64), 0, summary["geometry"]["burst_interval_s"]
    for burst in range(1, len(states)):
        step_s = tag_s[burst] - tag_s[burst - 1]
        place[burst] = place[burst - 1] + max(round(step_s / interval_s), 1)
        inside += max(round(step_s / states[burst - 1]["burst_interval_s"]) - 1, 0)
    before = max(aperture_s / 2 + tag_s[0] - _TAG_TOLERANCE_S, 0.0) / states[0]["burst_interval_s"]
    after = max(aperture_s / 2 - tag_s[-1] - _TAG_TOLERANCE_S, 0.0) / states[-1]["burst_interval_s"]
    summary["counts"]["missing_at_ends"], summary["counts"]["missing_inside"] = int(before) + int(after), inside
    summary["mask_size"] = place[-1] + 1
    return place
