"""Compiles the kernels before any work depends on their speed."""

import numpy as np

from ffsar_kernels.constants import WGS84_SEMI_MAJOR_AXIS_M
from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.focus.cell_geometry import echo_setup, setup_for, steady_geometry
from ffsar_kernels.options import CELL_RATE_HZ, OCEAN_MODELS
from ffsar_kernels.retrack.auto import AUTO_RETRACKERS
from ffsar_kernels.retrack.screen import stack_coverage
from ffsar_kernels.seaice import along_track_lobes, floe_waveform
from ffsar_schemas import Burst
from ffsar_service.bursts.messages import blocks_of
from ffsar_service.config import Settings
from ffsar_service.missions.sentinel3.instrument import BURST_INTERVAL_S, INSTRUMENT, PULSE_INTERVAL_S
from ffsar_service.records.columns import Records, Waveforms
from ffsar_service.records.kernel_inputs import kernel_inputs
from ffsar_service.records.retracking import RecordRetracker
from ffsar_service.stream.engine import Engine
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.logged import logged_bursts

_RANGE_M, _SPEED_M_S = 810e3, 7535.0


def warm_up(settings: Settings) -> None:
    """Focus one empty burst, and retrack a few made-up waveforms with each retracker that may be needed."""
    counts = bytes(INSTRUMENT.pulses * INSTRUMENT.samples)
    burst = Burst(
        pass_id="warm-up",
        satellite="none",
        source="",
        time_tai_ns=0,
        instrument=INSTRUMENT,
        pulse_interval_s=PULSE_INTERVAL_S,
        burst_interval_s=BURST_INTERVAL_S,
        position_m=(WGS84_SEMI_MAJOR_AXIS_M + _RANGE_M, 0.0, 0.0),
        velocity_m_s=(0.0, 0.0, _SPEED_M_S),
        tracker_range_m=_RANGE_M,
        count_type="int8",
        i_counts=counts,
        q_counts=counts,
        radar_constant_db=0.0,
    )
    engine = Engine(settings.model_copy(update={"posting_rate_hz": CELL_RATE_HZ}))
    (records,) = (
        output
        for output in engine.compute([CellJob(burst.pass_id, 0, logged_bursts(blocks_of([burst])[0], [0]), 0)])
        if isinstance(output, Records)
    )

    inputs = kernel_inputs(INSTRUMENT, records.focusing)
    setup = echo_setup(*inputs, steady_geometry(*inputs, _RANGE_M, _SPEED_M_S, PULSE_INTERVAL_S, BURST_INTERVAL_S))
    methods = {name: _echoes(setup_for(name, setup), records) for name in (settings.method, *records.methods)}
    # A closed form needs the numerical model too, for an echo that may be a floe's.
    helpers = AUTO_RETRACKERS if settings.retracker == "auto" else ["ocean"] * (settings.retracker in OCEAN_MODELS)
    for name in dict.fromkeys((settings.retracker, *helpers)):
        RecordRetracker(settings.model_copy(update={"retracker": name})).retrack_cells(
            methods, [setup], burst.satellite
        )


def _echoes(setup: EchoSetup, records: Records) -> Waveforms:
    """A sea, the same with a bright target in its tail, and that target alone: they take every path of a fit."""
    sea = floe_waveform(setup, _RANGE_M, along_track_lobes(setup, _RANGE_M), roughness_m=0.5)
    target = 5 * np.sinc(np.arange(len(sea)) / setup.zero_padding - INSTRUMENT.reference_gate - 25) ** 2
    power = np.array([sea, sea + target, target]) + 0.01
    power *= stack_coverage(setup.stack.shift_gates, setup.stack.weight, setup.zero_padding, len(sea))
    return Waveforms(records.columns.repeat(len(power)), power.astype(np.float32))
