"""Reads the bursts around a bright target, and tests the phase conventions on them."""

import numpy as np

from ffsar_kernels.calibration import conventions
from ffsar_kernels.calibration.conventions import REACH_NS, Coherence, Conventions, PhaseTerms
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.inputs import Pass, PassReading
from ffsar_service.inputs.selection import TimeSpan
from ffsar_service.missions.registry import open_reader
from ffsar_service.stream.store import raw_bursts


def compare_conventions(planned: Pass, brightest_ns: int) -> Coherence:
    around = planned._replace(spans=[TimeSpan(brightest_ns - REACH_NS, brightest_ns + REACH_NS)])
    blocks = list(reading := PassReading(around))
    if not blocks:  # The file could be read a moment ago.
        reading.report().raise_errors()
    # By a burst's time: its number and its tracker steps. The earliest granule is read last, and so decides.
    terms: dict[int, tuple[float, float]] = {}
    for granule in (granule for granule in reversed(around.granules) if granule.pieces(around.spans)):
        with open_reader(granule.source, granule.settings) as reader, np.errstate(all="ignore"):
            phase_steps = reader.burst_phase_step_deg, reader.tracker_step_phase_rad
            configured = Conventions(granule.settings.iq_order, *phase_steps)
            usual_rad = reader.mission.tracker_step_phase_rad
            for rows in filter(None, (piece.rows(reader) for piece in granule.pieces(around.spans))):
                part = slice(rows.start, rows.stop)
                columns, times_ns = reader.columns(part), reader.times_tai_ns[part]
                listed = np.broadcast(times_ns, columns.burst_number, columns.tracker_steps)
                terms |= {time: (number, steps) for time, number, steps in listed if np.isfinite(number + steps)}
    bursts = BurstBlock.joined(blocks)
    numbers, tracker_steps = np.array([terms[time_ns] for time_ns in bursts.times_ns.tolist()], np.float64).T
    instrument = InstrumentSpec(**bursts.header.instrument.model_dump())
    as_read = PhaseTerms(configured, numbers, tracker_steps, usual_rad)
    return conventions.compare_conventions(instrument, raw_bursts(bursts), as_read, brightest_ns)
