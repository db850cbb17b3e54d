"""Drives the focusing kernels directly, at any centre time and on any points."""

import netCDF4
import numpy as np
from pyproj import Geod

from ffsar_kernels.focus import focuser
from ffsar_kernels.focus.aperture import FocalPoints, looks_per_record, survey_aperture, tile_cell
from ffsar_kernels.geometry import geodetic_track, ground_track
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.options import FocusOptions
from ffsar_service.inputs import PassReading, plan_passes
from ffsar_service.stream.logged import logged_bursts
from ffsar_service.stream.store import BurstStore
from tests.support.bursts import as_block, as_messages


def read_bursts(path):
    (planned,), _ = plan_passes([path])
    return list(as_messages(PassReading(planned)))


def truth_of(path):
    with netCDF4.Dataset(path) as dataset:
        return {name[6:]: dataset.getncattr(name) for name in dataset.ncattrs() if name.startswith("truth_")}


def distance_m(latitude_deg, longitude_deg, truth):
    ones = np.ones_like(latitude_deg)
    return Geod(ellps="WGS84").inv(longitude_deg, latitude_deg, truth["lon_deg"] * ones, truth["lat_deg"] * ones)[2]


def half_power_width(position, power):
    top = power.argmax()
    below = np.flatnonzero(power < power[top] / 2)
    left, right = below[below < top][-1], below[below > top][0]
    start = np.interp(power[top] / 2, power[[left, left + 1]], position[[left, left + 1]])
    return np.interp(power[top] / 2, power[[right, right - 1]], position[[right, right - 1]]) - start


def decibels(error, reference):
    return 20 * np.log10(np.abs(error).max() / np.abs(reference).max())


class Cell:
    """The aperture around one centre time."""

    def __init__(self, bursts, centre_ns, **options):
        self.options = FocusOptions(**options)
        self.instrument = InstrumentSpec(**bursts[0].instrument.model_dump())
        self.bursts = [b for b in bursts if abs(b.time_tai_ns - centre_ns) <= self.options.aperture_s * 5e8]
        self._stores, self._logged = {}, logged_bursts(as_block(self.bursts), range(len(self.bursts)))
        store = self.store("fast")
        slots = store.slots(self._logged)
        self.aperture = survey_aperture(self.instrument, self.options, store.states[slots], slots, centre_ns)
        self.look_times_s = tile_cell(looks_per_record(self.options, self.aperture))

    def store(self, method):
        if method not in self._stores:
            store = self._stores[method] = BurstStore({method: focuser(method, self.instrument, self.options)})
            store.advance([self._logged])
        return self._stores[method]

    def track(self, time_s=None):
        time_s = self.look_times_s if time_s is None else time_s
        return FocalPoints(*ground_track(self.aperture.orbit, time_s, self.aperture.height_m))

    def latitude_longitude(self, time_s):
        return geodetic_track(self.aperture.orbit, time_s)[:2]

    def looks(self, method, points=None):
        store = self.store(method)
        return store.methods[method].looks(store.prepared(method), self.aperture, points or self.track())

    def multilook(self, method, points=None, records=1):
        store = self.store(method)
        return store.methods[method].multilook(store.prepared(method), self.aperture, points or self.track(), records)

    def power(self, method, points=None, records=1):
        return self.multilook(method, points, records).power


def abeam_ns(bursts, truth):
    """When nadir is closest to the true target."""
    cell = Cell(bursts, middle_ns := bursts[len(bursts) // 2].time_tai_ns, aperture_s=0.5)
    time_s = np.linspace(-0.2, 0.2, 41)
    square, linear, _ = np.polyfit(time_s, distance_m(*cell.latitude_longitude(time_s), truth) ** 2, 2)
    return middle_ns + round(-linear / (2 * square) * 1e9)
