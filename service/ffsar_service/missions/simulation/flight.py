"""Flies an altimeter over a scene, and writes what it records."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ffsar_kernels.simulate.orbit import Orbit, track
from ffsar_kernels.simulate.synthesis import Synthesiser
from ffsar_service.errors import UserError
from ffsar_service.missions.simulation.altimeter import Altimeter, FlownBursts
from ffsar_service.missions.simulation.cryosat2 import CryoSat2
from ffsar_service.missions.simulation.cryosat2_dbl import DblWriter
from ffsar_service.missions.simulation.file import ProductWriter
from ffsar_service.missions.simulation.options import Simulation
from ffsar_service.missions.simulation.sentinel3 import Sentinel3
from ffsar_service.missions.simulation.sentinel6 import Sentinel6
from ffsar_service.missions.simulation.staging import RECEIVER, stage

_ALTIMETERS: dict[str, Callable[[Simulation], Altimeter]] = {
    "sentinel-3": Sentinel3,
    "cryosat-2": CryoSat2,
    "sentinel-6": Sentinel6,
}
# A whole number of Sentinel-3's tracker cycles, since its tracker and gain control work on one chunk at a time.
_BURSTS_PER_CHUNK = 32
# Each holds a grid and more of the scene, and part of the work keeps Python's lock.
_MOST_THREADS = 4


def write_simulation(
    simulation: Simulation,
    path: Path,
    progress: Callable[[float], None] | None = None,
    *,
    binary: bool = False,
    threads: int = 1,
) -> None:
    """Write the pass to `path`, a few bursts at a time. `progress` is told each share as it is done.

    The file is netCDF, or with `binary` CryoSat-2's .DBL. It is the same for any number of threads.
    """
    altimeter = _ALTIMETERS[simulation.mission](simulation)
    orbit = altimeter.orbit.through(simulation.latitude_deg, simulation.longitude_deg, simulation.ascending)
    fly(altimeter, orbit, path, progress, binary=binary, threads=threads)


def fly(
    altimeter: Altimeter,
    orbit: Orbit,
    path: Path,
    progress: Callable[[float], None] | None = None,
    *,
    binary: bool = False,
    threads: int = 1,
) -> None:
    """Write the pass as flown on this orbit, whose time zero is the middle of the pass."""
    simulation, bursts = altimeter.simulation, altimeter.bursts
    scene, tracked_height_m, climb_m_s, truth = stage(simulation, orbit, altimeter.window_depth_m)
    biases = simulation.range_bias_m, simulation.time_bias_s
    synthesiser = Synthesiser(altimeter.radar, orbit)

    def record(rows: slice) -> dict[str, ArrayLike]:
        number = np.arange(rows.start, rows.stop)
        time_s = altimeter.time_s(number)
        random = np.random.default_rng([simulation.seed, rows.start, RECEIVER])
        height_m = tracked_height_m + climb_m_s * time_s
        run = FlownBursts(number, time_s, track(orbit, time_s), height_m, random, synthesiser, scene, *biases)
        return altimeter.record(run)

    chunks = [slice(first, min(first + _BURSTS_PER_CHUNK, bursts)) for first in range(0, bursts, _BURSTS_PER_CHUNK)]
    with (
        _dbl_writer(path, altimeter) if binary else ProductWriter(path, altimeter.layout(), bursts, truth) as writer,
        closing(_recorded(record, chunks, min(threads, _MOST_THREADS))) as recorded,
    ):
        for rows, fields in zip(chunks, recorded, strict=True):
            writer.write(rows, fields)
            if progress:
                progress((rows.stop - rows.start) / bursts)


def _recorded(
    record: Callable[[slice], dict[str, ArrayLike]], chunks: list[slice], threads: int
) -> Generator[dict[str, ArrayLike], None, None]:
    """In order, and only a few chunks ahead of the writer. With one thread, the caller's own does all the work."""
    if threads == 1:
        yield from map(record, chunks)
        return
    with ThreadPoolExecutor(threads, thread_name_prefix="simulate") as pool:
        begun = deque(pool.submit(record, rows) for rows in chunks[:threads])
        for rows in chunks[threads:]:
            begun.append(pool.submit(record, rows))
            yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


def _dbl_writer(path: Path, altimeter: Altimeter) -> DblWriter:
    if not isinstance(altimeter, CryoSat2):
        raise UserError("Only CryoSat-2 has a binary product. Give --mission cryosat-2, or an output that ends in .nc.")
    return DblWriter(path, altimeter)
