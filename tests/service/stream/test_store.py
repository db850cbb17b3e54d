from collections import deque
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ffsar_service.stream.logged import logged_bursts
from ffsar_service.stream.store import BurstStore
from tests.support.bursts import as_block, make_burst

BURSTS = logged_bursts(as_block([make_burst(number) for number in range(600)]), range(10**6))
APERTURE = 150


class Stamper:
    """Prepares a burst as the last digits of its time."""

    prepared_size = 32

    def __init__(self):
        self.times_ns = []

    def prepare(self, raw, prepared, slots):
        self.times_ns += raw.state["time_ns"].tolist()
        prepared[slots] = raw.state["time_ns"][:, None] % 999_983


@patch("ffsar_service.stream.store._FEWEST_SLOTS", 1)  # So that the store must grow.
@given(st.lists(st.integers(0, len(BURSTS) - 1), max_size=12).map(sorted), st.integers(1, 3), st.integers(0, 3))
def test_an_aperture_keeps_its_bursts_until_a_later_call_s_spent_slots_are_freed(starts, per_call, delay):
    store, reading = BurstStore({"stamp": Stamper()}), deque()
    for first in range(0, len(starts), per_call):
        apertures = [BURSTS[start : start + APERTURE] for start in starts[first : first + per_call]]
        reading.append((store.advance(apertures), [(bursts, store.slots(bursts)) for bursts in apertures]))
        for bursts, slots in (cell for _, cells in reading for cell in cells):
            times_ns = np.array([burst.time_tai_ns for burst in bursts])
            np.testing.assert_array_equal(store.states["time_ns"][slots], times_ns)
            np.testing.assert_array_equal(store.prepared("stamp")[slots, 0], times_ns % 999_983)
        if len(reading) > delay:
            store.free(reading.popleft()[0])


def test_a_burst_is_prepared_once_and_its_slot_is_used_again():
    store, used = BurstStore({"stamp": (stamper := Stamper())}), set()
    for first in range(0, 600, 8):
        store.free(store.advance([BURSTS[start : start + APERTURE] for start in (first, first + 4)]))
        used |= set(store.slots(BURSTS[first : first + 4 + APERTURE]).tolist())
    assert stamper.times_ns == [burst.time_tai_ns for burst in BURSTS]
    assert len(used) == APERTURE + 4 + 8
