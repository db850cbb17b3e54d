"""The stages of a cell on one core, and how near focusing comes to that core's peak. `speed.py` prints them."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numba
import numpy as np

from ffsar_kernels.focus.cell_geometry import echo_setup
from ffsar_kernels.lanes import LANES, allocate, load, load_real, store
from ffsar_kernels.options import CELL_S, RetrackOptions
from ffsar_kernels.retrack.echoes import checked_echoes
from ffsar_kernels.retrack.ocean.retracker import fit_ocean
from ffsar_kernels.retrack.result import failed_fits
from ffsar_service.config import Settings
from ffsar_service.inputs import PassReading, plan_passes
from ffsar_service.output.destination import Destination
from ffsar_service.output.writer import RecordWriter
from ffsar_service.records.kernel_inputs import kernel_inputs
from ffsar_service.stream.engine import Engine
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.processor import Processor


def cell_jobs(path: Path) -> list[CellJob]:
    processor = Processor(Settings())
    for block in PassReading(plan_passes([path]).passes[0]):
        processor.accept(block)
    return [event for event in processor.take()[0] if isinstance(event, CellJob)]


def whole_apertures(path: Path) -> list[CellJob]:
    return cell_jobs(path)[round(Settings().aperture_s / CELL_S) :]


def stage_seconds(jobs: list[CellJob], method: str = "fast") -> dict[str, float]:
    """CPU time a cell. The first cell prepares a whole aperture, once in a pass, and does not count."""
    seconds: Counter[str] = Counter()

    @contextmanager
    def timer(stage: str) -> Iterator[None]:
        start_s = time.process_time()
        yield
        seconds[stage] += time.process_time() - start_s

    engine = Engine(Settings(threads=1, method=method), timer=timer)
    list(engine.compute(jobs[:1]))
    seconds.clear()
    list(engine.compute(jobs[1:]))
    return {stage: total / (len(jobs) - 1) for stage, total in seconds.items()}


def other_seconds(path: Path) -> dict[str, float]:
    """CPU time a cell of reading and of writing, and that of the ocean fit alone."""
    start_s = time.process_time()
    jobs = cell_jobs(path)
    seconds = {"read": time.process_time() - start_s}
    blocks = list(Engine(Settings(threads=1)).compute(jobs))
    batches = []
    for block in blocks:
        setups = [echo_setup(*kernel_inputs(block.instrument, block.focusing), seen) for seen in block.geometries]
        batches.append(checked_echoes(block.power, block.columns["tracker_range_m"], setups, None, None))
    start_s = time.process_time()
    for echoes in batches:
        fit_ocean(echoes, np.arange(len(echoes.power)), RetrackOptions(), failed_fits(len(echoes.power)))
    seconds["fit"], start_s = time.process_time() - start_s, time.process_time()

    with RecordWriter(Destination(path.with_name("records.nc"), is_folder=False)) as writer:
        for block in blocks:
            writer.add(block)
        writer.finish()
    seconds["write"] = time.process_time() - start_s
    return {stage: total / len(jobs) for stage, total in seconds.items()}


def focusing_flop() -> float:
    """Of a Sentinel-3 cell: the method's transforms at 5 N log2 N, and its weighted sums. No phase factor counts."""

    def fft(size: int) -> float:
        return 5 * size * math.log2(size)

    new_bursts, pulses, samples, rows, looks = 3.93, 64, 128, 180.6 * 4, 672
    preparing = new_bursts * (pulses * 2 * fft(samples) + samples * fft(2 * pulses))
    # Six beams make a row, and it is spread on four points of the grid: each a real weight on a complex value.
    sums = rows * samples * (6 + 4) * 4
    return preparing + sums + rows * 2 * fft(2 * samples) + samples * fft(1024) + looks * fft(2 * samples)


@numba.njit
def _multiply_and_add(x, rounds):
    """Twelve chains, which fill the pipelines and still fit the registers."""
    a, b, c, d, e, f = load(x, 0), load(x, 1), load(x, 2), load(x, 3), load(x, 4), load(x, 5)
    factor, term = load_real(x, 0), load(x, 6)
    for _ in range(rounds):
        a, b, c = a * factor + term, b * factor + term, c * factor + term
        d, e, f = d * factor + term, e * factor + term, f * factor + term
    store(x, 0, a + b + c + d + e + f)


def peak_flop_s(rounds: int = 5_000_000) -> float:
    """Fused multiply-adds in single precision: the best of several tries."""
    buffer, times_s = allocate(7), []
    buffer[:] = 0
    for _ in range(10):
        start_s = time.perf_counter()
        _multiply_and_add(buffer, rounds)
        times_s.append(time.perf_counter() - start_s)
    return 12 * 2 * LANES * rounds / min(times_s)
