"""Sorts input files into passes, and reads each as one run of bursts."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ffsar_kernels.timescale import SECOND_NS, tai_to_datetime
from ffsar_schemas import Burst
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.missions.product import ProductFile, open_netcdf
from ffsar_service.missions.reader import Reader
from ffsar_service.missions.readers import READERS
from ffsar_service.stream.buffer import of_one_instrument, on_one_orbit

_LONGEST_JOINED_GAP_NS = 60 * SECOND_NS
_UNNAMED = "unnamed"
_PROBE_BURSTS = 32


class Granule(NamedTuple):
    path: Path
    length: int
    #: Its first usable burst.
    first: Burst
    settings: InputSettings


class Pass(NamedTuple):
    pass_id: str
    #: In order of time.
    granules: list[Granule]


@dataclass
class InputReport:
    """What reading came across."""

    errors: list[UserError] = field(default_factory=list)
    #: The bursts that could not be used, by cause.
    skipped: Counter[str] = field(default_factory=Counter)
    whole_files: int = 0


@contextmanager
def _open_product(path: Path, settings: InputSettings) -> Iterator[Reader]:
    with open_netcdf(path) as dataset:
        file = ProductFile(dataset, path, settings.variable_names)
        kind = next((kind for kind in READERS if kind.recognises(file)), None)
        if kind is None:
            raise UserError(f"{path} has no raw SAR echoes of a known mission.")
        yield kind(file, settings)


def _survey(path: Path, settings: InputSettings) -> Granule:
    with _open_product(path, settings) as product:
        first = next(product.bursts(_UNNAMED, chunk=_PROBE_BURSTS), None)
        if first is None:
            causes = ", ".join(f"{count} with {cause}" for cause, count in product.skipped.items())
            raise UserError(f"{path} has no usable echo among its {product.length} bursts ({causes or 'empty'}).")
        return Granule(path, product.length, first, settings)


def _continues(granule: Granule, earlier: Granule) -> bool:
    """Whether the granule begins on the earlier one's orbit, within it or soon after."""
    first = granule.first
    with _open_product(earlier.path, earlier.settings) as product:
        distance_ns = np.abs(product.times_tai_ns - first.time_tai_ns)
        if distance_ns.min() > _LONGEST_JOINED_GAP_NS:
            return False
        start = max(int(distance_ns.argmin()) - _PROBE_BURSTS, 0)
        near = next(product.bursts(_UNNAMED, range(start, product.length), _PROBE_BURSTS), earlier.first)
    return of_one_instrument(near, first) and on_one_orbit(near, first)


def _default_pass_id(first: Burst) -> str:
    """The place keeps apart passes that begin at one time, even when they are sent in separate runs."""
    x, y, z = first.position_m
    north, east = round(np.degrees(np.arctan2(z, np.hypot(x, y)))), round(np.degrees(np.arctan2(y, x)))
    place = f"{abs(north):02}{'NS'[north < 0]}{abs(east):03}{'EW'[east < 0]}"
    return f"{first.satellite}_{tai_to_datetime(first.time_tai_ns):%Y%m%dT%H%M%S}_{place}"


def plan_passes(paths: Sequence[Path], report: InputReport, settings: InputSettings | None = None) -> list[Pass]:
    """The passes in order of time. A file that cannot be used is reported, and costs the others nothing."""
    granules = []
    for path in paths:
        try:
            granules.append(_survey(path, settings or InputSettings()))
        except UserError as error:
            report.errors.append(error)
    passes: list[Pass] = []
    for granule in sorted(granules, key=lambda g: (g.first.time_tai_ns, g.first.position_m, -g.length)):
        joined = next((p for p in passes if any(_continues(granule, g) for g in reversed(p.granules))), None)
        if joined:
            joined.granules.append(granule)
            continue
        pass_id = _default_pass_id(granule.first)
        namesakes = sum(p.pass_id.startswith(pass_id) for p in passes)
        passes.append(Pass(f"{pass_id}_{namesakes + 1}" if namesakes else pass_id, [granule]))
    return passes


def read_pass(one: Pass, report: InputReport, advance: Callable[[int], None]) -> Iterator[Burst]:
    """`advance` is told of the bursts as they are read."""
    for granule in one.granules:
        try:
            with _open_product(granule.path, granule.settings) as product:
                for burst in product.bursts(one.pass_id):
                    advance(1)
                    yield burst
                advance(product.skipped.total())
                report.skipped += product.skipped
                report.whole_files += 1
        except UserError as error:
            report.errors.append(error)
