"""Small, cheap bursts on a circular orbit, for tests that need no scene."""

import numpy as np

from ffsar_schemas import Burst, Instrument, decode_input
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.bursts.messages import blocks_of, encoded

INSTRUMENT = Instrument(
    pulses=16,
    samples=32,
    carrier_hz=13.575e9,
    bandwidth_hz=320e6,
    chirp_duration_s=44.8e-6,
    sample_rate_hz=32 / 44.8e-6,
    zero_time_sample=16.0,
    tagged_pulse=8.0,
    reference_gate=12.0,
    needs_fftshift=True,
    has_residual_video_phase=True,
    beamwidth_along_deg=1.34,
    beamwidth_across_deg=1.34,
)
START_NS = 800_000_000_003_456_789
INTERVAL_NS = 12_733_875
RADIUS_M, RATE_RAD_S = 7_190_000.0, 1.04e-3


def circular_orbit(time_s):
    """Position and velocity, on an inclined circle."""
    angle = RATE_RAD_S * np.asarray(time_s, float)[..., None]
    first, second = np.array([1.0, 0, 0]), np.array([0, 0.6, 0.8])
    position_m = RADIUS_M * (np.cos(angle) * first + np.sin(angle) * second)
    return position_m, RADIUS_M * RATE_RAD_S * (np.cos(angle) * second - np.sin(angle) * first)


def make_burst(number, interval_ns=INTERVAL_NS, **changes):
    """A pass's burst of that number, with noise for echoes."""
    position_m, velocity_m_s = circular_orbit(number * interval_ns * 1e-9)
    instrument = changes.get("instrument", INSTRUMENT)
    counts = np.random.default_rng(abs(number)).integers(-9, 10, (2, instrument.pulses * instrument.samples), np.int8)
    fields = {
        "pass_id": "one",
        "satellite": "S3A",
        "source": "test",
        "time_tai_ns": START_NS + number * interval_ns,
        "instrument": instrument,
        "pulse_interval_s": 56.1e-6,
        "burst_interval_s": interval_ns * 1e-9,
        "position_m": tuple(position_m.tolist()),
        "velocity_m_s": tuple(velocity_m_s.tolist()),
        "tracker_range_m": 811_800.0,
        "count_type": "int8",
        "i_counts": counts[0].tobytes(),
        "q_counts": counts[1].tobytes(),
        "radar_constant_db": 186.7,
    }
    return Burst(**fields | changes)


def as_messages(reads):
    """Each burst of these blocks, as a worker would decode it. What a reader skipped is left out."""
    return (decode_input(sent.value) for read in reads if isinstance(read, BurstBlock) for sent in encoded(read))


def as_block(bursts):
    return BurstBlock.joined(blocks_of(bursts))


def accept(processor, message):
    processor.accept(as_block([message]) if isinstance(message, Burst) else message)
