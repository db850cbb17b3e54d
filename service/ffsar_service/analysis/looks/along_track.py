"""The single looks of the selected records."""

from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.aperture import looks_per_record, survey_aperture, tile_cell, track_points
from ffsar_kernels.geometry import geodetic_track
from ffsar_kernels.options import CELL_NS
from ffsar_service.analysis.looks.cells import Echoes, FocusedCell, Optics, check_focused, focused_cells
from ffsar_service.batch.pass_records import pass_events
from ffsar_service.bursts.messages import blocks_of
from ffsar_service.config import Inputs, Settings
from ffsar_service.config.looks import LookOptions
from ffsar_service.errors import UserError
from ffsar_service.inputs import InputReport, Pass, PassReading, nothing_selected, plan_inputs
from ffsar_service.inputs.selection import TimeSpan, merged
from ffsar_service.option_names import option
from ffsar_service.stream.store import raw_bursts

#: What a look shares with its record.
OF_RECORD = ("flags", "aperture_fraction", "sigma0_scale_db")
LOOK = np.dtype(
    [
        *((name, "i8") for name in ("time_tai_ns", "record_tai_ns")),
        *((name, "f8") for name in ("latitude_deg", "longitude_deg", "altitude_m", "tracker_range_m", *OF_RECORD[1:])),
        *((name, "i4") for name in ("flags", "pass_index")),
    ]
)


class Looks(NamedTuple):
    optics: Optics
    passes: list[Pass]
    #: (look,) of LOOK.
    columns: NDArray[np.void]
    #: (1 + subaperture, look, sample): the whole aperture's first.
    echoes: Echoes
    #: The ends of the sub-apertures, from the centre of a look's cell.
    edges_s: Floats
    read: InputReport


def focus_looks(inputs: Inputs, settings: Settings, options: LookOptions) -> Looks:
    check_focused(settings)
    passes, read = plan_inputs(inputs, settings, with_coast=False)
    read.raise_errors()
    if len(instruments := {planned.granules[0].first.instrument for planned in passes}) > 1:
        raise UserError("The inputs are of different instruments, whose samples do not match. Give one mission's.")
    optics = Optics.of(instruments.pop(), settings)
    _check_size(passes, optics, options)

    edges_s = np.linspace(-0.5, 0.5, (options.subapertures or 0) + 1) * settings.aperture_s
    parts: list[tuple[NDArray[np.void], Echoes]] = []
    for index, planned in enumerate(passes):
        reading = PassReading(planned)
        with closing(pass_events(reading, settings)) as events:
            for cell in focused_cells(events, optics):
                parts += _looks_of(cell, planned, index, edges_s)
        read += reading.report()
    if not parts:
        (read if read.errors else nothing_selected([g for planned in passes for g in planned.granules])).raise_errors()
    columns, echoes = zip(*parts, strict=True)
    return Looks(optics, passes, np.concatenate(columns), np.concatenate(echoes, axis=1), edges_s, read)


def _check_size(passes: list[Pass], optics: Optics, options: LookOptions) -> None:
    """From the plan alone, before any echo is focused."""
    seconds = looks = 0.0
    for planned in passes:
        first = planned.granules[0].first
        silence = bytes(first.instrument.pulses * first.instrument.samples)  # A survey keeps no echo.
        (block,) = blocks_of(
            [first.model_copy(update={"count_type": "int8", "i_counts": silence, "q_counts": silence})]
        )
        state, slots = raw_bursts(block).state, np.zeros(1, np.int64)
        aperture = survey_aperture(optics.instrument, optics.options, state, slots, first.time_tai_ns)
        pieces = (piece for granule in planned.granules for piece in granule.pieces(granule.selected))
        spans = merged(TimeSpan(piece.first_ns, piece.last_ns) for piece in pieces)
        length_ns = sum(span.last_ns - span.first_ns for span in spans)
        seconds += length_ns / 1e9
        looks += length_ns / CELL_NS * optics.options.records_per_cell * looks_per_record(optics.options, aperture)
    copies = 1 + (options.subapertures or 0)
    size_gb = looks * (copies * len(optics.gates) * np.dtype(np.complex64).itemsize + LOOK.itemsize) / 1e9
    if size_gb > options.max_size_gb:
        raise UserError(
            f"These {seconds:.3g} s of track have about {looks:,.0f} looks, which would take {size_gb:.3g} GB, and "
            f"{option('max_size_gb')} is {options.max_size_gb:g}. Select at most "
            f"{seconds * options.max_size_gb / size_gb:.2g} s with bbox, region, start or end, or raise the limit."
        )


def _looks_of(
    cell: FocusedCell, planned: Pass, index: int, edges_s: Floats
) -> Iterator[tuple[NDArray[np.void], Echoes]]:
    """Those of the cell's selected records, if it has any."""
    per_record = looks_per_record(cell.optics.options, cell.aperture)
    records = cell.columns.repeat(per_record)
    is_selected = planned.selection.holds(cell.columns).repeat(per_record) if planned.selection else slice(None)
    if not len(records[is_selected]):
        return
    columns, from_centre_s = np.zeros(len(records), LOOK), tile_cell(len(records))
    columns["time_tai_ns"] = cell.centre_ns + np.rint(from_centre_s * 1e9).astype(np.int64)
    columns["record_tai_ns"], columns["pass_index"] = records["time_tai_ns"], index
    track = geodetic_track(cell.aperture.orbit, from_centre_s)
    columns["latitude_deg"], columns["longitude_deg"], columns["altitude_m"] = track
    points = track_points(cell.aperture, len(records))
    columns["tracker_range_m"] = points.range_m
    for name in OF_RECORD:
        columns[name] = records[name]
    part_of = np.digitize(cell.aperture.bursts.time_s, edges_s[1:-1])
    echoes = [cell.echoes(points), *(cell.echoes(points, part_of == part) for part in range(len(edges_s) - 1))]
    yield columns[is_selected], np.array([of_part[is_selected] for of_part in echoes])
