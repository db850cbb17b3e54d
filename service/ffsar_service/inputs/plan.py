"""Sorts granules into passes, and names these."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.auxiliary.coastline import open_coastline
from ffsar_service.auxiliary.corrections import CorrectionTable
from ffsar_service.config import Inputs, InputSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.inputs.passes import Granule, Pass, with_satellite
from ffsar_service.inputs.report import InputReport
from ffsar_service.inputs.selection import Selection, TimeSpan, merged
from ffsar_service.inputs.survey import survey_inputs
from ffsar_service.inputs.timeline import States, fit_one_orbit
from ffsar_service.option_names import option
from ffsar_service.stream.buffer import of_one_instrument
from ffsar_service.timescale import tai_to_datetime

LONGEST_JOINED_GAP_NS = 60 * SECOND_NS


class InputPlan(NamedTuple):
    #: In order of time.
    passes: list[Pass]
    #: A file that cannot be used is in its errors, and costs the others nothing.
    report: InputReport

    @property
    def bursts(self) -> int:
        """About how many will be read."""
        return sum(planned.length for planned in self.passes)


def plan_inputs(
    inputs: Inputs, settings: Settings, corrections: CorrectionTable | None = None, *, with_coast: bool = True
) -> InputPlan:
    """The passes that a user asks for. Only the commands that make records need the map of the coast."""
    check_calibration(settings)
    selection = Selection.of(inputs, settings.aperture_s)
    reading = settings if with_coast else settings.model_copy(update={"coastline": "none"})
    passes, report = plan_passes(inputs.paths, reading, selection)
    return InputPlan([planned._replace(corrections=corrections) for planned in passes], report)


def check_calibration(settings: InputSettings) -> None:
    if settings.calibration and not os.access(settings.calibration, os.R_OK):
        raise UserError(f"Cannot read the calibration file {settings.calibration}: it is missing or not readable.")


def plan_passes(
    paths: Sequence[Path], settings: InputSettings | None = None, selection: Selection | None = None
) -> InputPlan:
    settings = settings or InputSettings()
    coastline = open_coastline(settings)
    passes, report = sort_into_passes(*survey_inputs(paths, settings, selection), selection)
    return InputPlan([planned._replace(coastline=coastline) for planned in passes], report)


def sort_into_passes(granules: Sequence[Granule], report: InputReport, selection: Selection | None) -> InputPlan:
    """`report` is the survey's."""
    passes, namesakes = [], Counter[str]()
    for group in map(_with_one_satellite, _joined(granules)):
        spans = merged((span for g in group for span in g.selected), selection.margin_ns if selection else 0)
        needed = [granule for granule in group if granule.pieces(spans)]
        if needed:
            name = default_pass_id(needed[0], spans)
            namesakes[name] += 1
            pass_id = f"{name}_{namesakes[name]}" if namesakes[name] > 1 else name
            passes.append(Pass(pass_id, needed, spans, selection))
    report += InputReport(unselected_files=len(granules) - sum(len(planned.granules) for planned in passes))
    return InputPlan(passes, report + nothing_selected(granules) if granules and not passes else report)


def _joined(granules: Sequence[Granule]) -> list[list[Granule]]:
    """Each granule joins the first group that it continues. Only those that ended lately are asked."""
    groups: list[list[Granule]] = []
    recent: list[tuple[int, Granule]] = []
    ordered = sorted(granules, key=lambda g: (g.first.time_tai_ns, g.first.position_m, g.source.label))
    # A timeline may begin before its first usable burst, so these are not in order.
    starts_ns = np.array([granule.timeline.landmarks["time_ns"][0] for granule in ordered], np.int64)
    for granule, earliest_ns in zip(ordered, np.minimum.accumulate(starts_ns[::-1])[::-1], strict=True):
        recent = [entry for entry in recent if earliest_ns - _end_ns(entry[1]) <= LONGEST_JOINED_GAP_NS]
        candidates = sorted(recent, key=lambda entry: entry[0])
        number = next((number for number, earlier in candidates if _continues(granule, earlier)), len(groups))
        if number == len(groups):
            groups.append([])
        groups[number].append(granule)
        recent.append((number, granule))
    return groups


def _end_ns(granule: Granule) -> int:
    return int(granule.timeline.landmarks["time_ns"][-1])


def nothing_selected(granules: Sequence[Granule]) -> InputReport:
    first = min(granule.first.time_tai_ns for granule in granules)
    last = max(map(_end_ns, granules))
    message = (
        f"No record lies in the selection. The inputs run from {tai_to_datetime(first):%Y-%m-%dT%H:%M:%S} to "
        f"{tai_to_datetime(last + SECOND_NS):%Y-%m-%dT%H:%M:%S} UTC, and `ffsar inspect` shows their track. "
        f"An area that is narrower than the spacing of the records needs a higher {option('posting_rate_hz')}."
    )
    return InputReport(errors=(message,))


def _nearest(granule: Granule, time_ns: int) -> States:
    landmarks = granule.timeline.landmarks
    return landmarks[[np.abs(landmarks["time_ns"] - time_ns).argmin()]]


def _continues(granule: Granule, earlier: Granule) -> bool:
    """Whether the granule begins on the earlier one's orbit, within it or soon after."""
    start = granule.timeline.landmarks[:1]
    start_ns = int(start["time_ns"][0])
    return (
        start_ns - _end_ns(earlier) <= LONGEST_JOINED_GAP_NS
        and of_one_instrument(
            with_satellite(earlier.first, granule.first.satellite),
            with_satellite(granule.first, earlier.first.satellite),
        )
        and bool(fit_one_orbit(_nearest(earlier, start_ns), start)[0])
    )


def _with_one_satellite(group: list[Granule]) -> list[Granule]:
    satellite = max((granule.first.satellite for granule in group), key=len)
    return [granule._replace(first=with_satellite(granule.first, satellite)) for granule in group]


def default_pass_id(granule: Granule, spans: Sequence[TimeSpan]) -> str:
    """Satellite, time and place. The place keeps apart passes that begin at one time, even in separate runs."""
    time_ns, (x, y, z) = granule.first.time_tai_ns, granule.first.position_m
    if (selected_ns := granule.pieces(spans)[0].first_ns) > time_ns:
        time_ns, near = selected_ns, _nearest(granule, selected_ns)[0]
        x, y, z = near["position_m"] + near["velocity_m_s"] * (time_ns - near["time_ns"]) * 1e-9
    north, east = round(np.degrees(np.arctan2(z, np.hypot(x, y)))), round(np.degrees(np.arctan2(y, x)))
    place = f"{abs(north):02}{'NS'[north < 0]}{abs(east):03}{'EW'[east < 0]}"
    return f"{granule.first.satellite}_{tai_to_datetime(time_ns):%Y%m%dT%H%M%S}_{place}"
