"""Measures the speed on a simulated ocean with the default settings. Run it on an idle machine.

    python benchmarks/speed.py [--seconds 120] [--rounds 5] [--baseline FILE] [--no-kafka] [--keep DIR]

The baseline is a plain NumPy and Numba implementation of the same fast method. Where its file is present, it is
timed around every run, because only a ratio from one run carries over to another machine.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import importlib.util
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from harness import FFSAR, cost_of, report, spread, wait_for
from kernels import focusing_flop, other_seconds, peak_flop_s, stage_seconds, whole_apertures

from ffsar_kernels.lanes import LANES
from ffsar_kernels.options import CELL_S
from ffsar_service.batch.jobs.crew import Crew
from ffsar_service.batch.process import process_files
from ffsar_service.config import Inputs, Settings
from ffsar_service.errors import UserError
from ffsar_service.interpreter import collect_garbage_seldom
from ffsar_service.operations.trial_broker.broker import Broker, free_port
from ffsar_service.output.destination import Destination

BASELINE = Path(__file__).resolve().parents[2] / "shared" / "baseline" / "untuned.py"
SHORT_PASS_S = 6.0
KAFKA_PASSES, KAFKA_ROUNDS = 2, 5
FOCUSING, ONE_CORE, TWO_JOBS = "Focusing with calibration, one core", "process --threads 1", "process --jobs 2"
TWO_THREADS, SENTINEL_6, CATCHING_UP = "process --threads 2", "Sentinel-6, --jobs 2", "serve, catching up"
HIGH_RATE, FURTHER = "640 Hz with ptr, --threads 1", "delay-doppler,plrm"
#: The floor with AVX-512 and the goal, in multiples of the baseline's speed.
TARGETS = {FOCUSING: (12, 18), ONE_CORE: (6, 9), TWO_JOBS: (11, 18), CATCHING_UP: (7, 10), SENTINEL_6: (5, 8)}
AVX2_SHARE = 0.75


def simulate(folder: Path, seconds: float) -> tuple[Path, Path, Path, Path]:
    """A short, a medium and a long pass of Sentinel-3, and one of Sentinel-6 that is half as long as that."""
    passes = [
        *(("sentinel-3", length_s) for length_s in (SHORT_PASS_S, seconds / 4, seconds)),
        ("sentinel-6", seconds / 2),
    ]
    paths = short, medium, long, other = [folder / f"{mission}_{length:g}s.nc" for mission, length in passes]
    command = FFSAR, "simulate", "ocean", "--wave-velocity", "0"
    runs = [
        subprocess.Popen(
            [*command, "--mission", mission, "--seconds", str(length), "-o", path],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        for (mission, length), path in zip(passes, paths, strict=True)
        if not path.exists()
    ]
    if any([run.wait() for run in runs]):  # noqa: C419 (every run is waited for)
        raise SystemExit("Simulating the passes failed.")
    return short, medium, long, other


def baseline_timer(baseline: Path, path: Path) -> Callable[[], float]:
    """Gives its seconds for a cell of ours, or NaN where it is absent."""
    if not baseline.is_file():
        print(f"No baseline at {baseline}.")
        return lambda: np.nan
    specification = importlib.util.spec_from_file_location("baseline", baseline)
    module, sys.dont_write_bytecode = importlib.util.module_from_spec(specification), True
    specification.loader.exec_module(module)
    return lambda: module.seconds_per_cell(path) * CELL_S / (4 * module.BRI)  # Its cell is four bursts.


def report_speed(name: str, cell_s: Sequence[float], baseline_s: Sequence[float]) -> None:
    ratios = np.divide(baseline_s, cell_s)
    note = f"{spread(ratios, 1)} × baseline" if np.isfinite(ratios).all() else ""
    if note and name in TARGETS:
        floor, goal = TARGETS[name]
        floor *= 1 if LANES == 16 else AVX2_SHARE
        note += f", {'above' if np.median(ratios) >= floor else 'BELOW'} the floor of {floor:g}, goal {goal}"
    report(name, np.divide(CELL_S, cell_s), "× real time", 1, note)


def process_cell_s(path: Path, crew: Crew | None = None, **options: object) -> float:
    """With the survey and the writing. A crew's jobs stay from run to run, so they start only once."""
    settings, start_s = Settings(**options), time.perf_counter()
    destination = Destination(path.with_name("records.nc"), is_folder=False)
    written, _ = process_files(Inputs([path]), destination, settings, crew=crew)
    return (time.perf_counter() - start_s) * settings.posting_rate_hz * CELL_S / written.records_by_flags.total()


def bench_files(medium: Path, long: Path, other: Path, baseline: Callable[[], float], rounds: int) -> None:
    jobs, seconds, baselines_s = whole_apertures(medium), defaultdict(list), defaultdict(list)
    with Crew(Settings(jobs=2)) as crew:
        runs = {
            ONE_CORE: partial(process_cell_s, long, threads=1),
            TWO_JOBS: partial(process_cell_s, long, crew, jobs=2),
            TWO_THREADS: partial(process_cell_s, long, threads=2),
            SENTINEL_6: partial(process_cell_s, other, crew, jobs=2),
            "Sentinel-6, --threads 2": partial(process_cell_s, other, threads=2),
            HIGH_RATE: partial(process_cell_s, medium, threads=1, posting_rate_hz=640, retracker="ptr"),
            "All three methods, --threads 1": partial(process_cell_s, medium, threads=1, extra_methods=FURTHER),
        }
        for number in range(1 + rounds):  # The first round loads the kernels and their tables.
            before_s, measured = baseline(), other_seconds(medium) | stage_seconds(jobs)
            for name, run in {
                FOCUSING: lambda measured=measured: measured["calibrate"] + measured["focus"],
                **runs,
            }.items():
                measured[name], after_s = run(), baseline()  # The machine's speed drifts, so it is timed on both sides.
                baselines_s[name] += [(before_s + after_s) / 2] if number else []
                before_s = after_s
            for name in measured if number else ():
                seconds[name].append(measured[name])
    focusing_s, one_core_s = np.array(seconds[FOCUSING]), np.array(seconds[ONE_CORE])

    print("Speed, start-up excluded")
    for name, baseline_s in baselines_s.items():
        report_speed(name, seconds[name], baseline_s)
    if np.isfinite(baselines_s[FOCUSING]).all():
        report("The baseline's focusing alone, one core", np.divide(CELL_S, baselines_s[FOCUSING]), "× real time", 1)
    exact = stage_seconds(jobs[:2], "exact")
    report("The exact kernel, one core", [(exact["calibrate"] + exact["focus"]) / CELL_S], "× slower than real time", 0)
    report("640 Hz with ptr, against 20 Hz", one_core_s / seconds[HIGH_RATE], "×", note="target 0.5")
    report("Two jobs against one", one_core_s / seconds[TWO_JOBS], "×")
    report("Two threads against one", one_core_s / seconds[TWO_THREADS], "×")

    print("A cell on one core")
    report("Read and validate", np.multiply(seconds["read"], 1e3), "ms")
    report("Calibrate, and form the beams", np.multiply(seconds["calibrate"], 1e3), "ms")
    report("Focus, with the stack's statistics", np.multiply(seconds["focus"], 1e3), "ms")
    report("Class, fit and Level 2", np.multiply(seconds["retrack"], 1e3), "ms")
    report("  The ocean fit alone", np.multiply(seconds["fit"], 1e3), "ms", note="target 0.4")
    report("Write", np.multiply(seconds["write"], 1e3), "ms")
    peak = peak_flop_s()
    note = f"{focusing_flop() / 1e6:.0f} MFLOP a cell, {peak / 1e9:.0f} GFLOP/s at the peak"
    report("Focusing's share of the core's peak", 100 * focusing_flop() / focusing_s / peak, "%", 0, note)


def bench_start_and_memory(short: Path, long: Path, other: Path, folder: Path) -> None:
    output = "-o", folder / "records.nc"
    print("Start-up and memory")
    report("ffsar --help", [cost_of("--help").elapsed_s for _ in range(5)], "s", note="target 0.3")
    cached_s = [cost_of("process", short, *output).elapsed_s for _ in range(3)]
    report(f"process, start to end of a {SHORT_PASS_S:g} s pass", cached_s, "s", note="target 3 for the first record")
    cold = cost_of("process", short, *output, environment=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cold")})
    report("The same with nothing compiled", [cold.elapsed_s], "s", 0, "target 60")
    for name, path, target in (("Sentinel-3", long, 400), ("Sentinel-6", other, 800)):
        for threads in (2, 16):
            memory_mb = cost_of("process", path, *output, "--threads", threads).memory_mb
            report(f"Peak memory, {name}, --threads {threads}", [memory_mb], "MB", 0, f"target {target}")


def bench_catching_up(path: Path, seconds: float, folder: Path, baseline: Callable[[], float]) -> None:
    """From the moment that the service takes up its partition to the last pass's commit."""
    cell_s, baseline_s, start_up_s, peaks_mb = [], [], [], []
    with Broker(folder / "kafka", free_port(), Settings().topics) as broker:
        for number in range(KAFKA_PASSES):
            cost_of("replay", path, "--bootstrap", broker.bootstrap, "--pass-id", f"pass-{number}")
        for number in range(KAFKA_ROUNDS):
            before_s = baseline()
            port, launch_s = free_port(), time.perf_counter()
            serve = [FFSAR, "serve", "--bootstrap", broker.bootstrap, "--metrics-port", str(port)]
            serve.append("--start-without-checkpoint")  # Every round writes to the same topics.
            with subprocess.Popen([*serve, "--group", f"round-{number}"], stderr=subprocess.DEVNULL) as service:
                try:
                    start_s = wait_for(service, port, "ffsar_first_starts_total", 1)
                    start_up_s.append(wait_for(service, port, "ffsar_records_total", 1) - launch_s)
                    end_s = wait_for(service, port, "ffsar_records_total", KAFKA_PASSES * round(seconds / CELL_S))
                    status = Path(f"/proc/{service.pid}/status")
                    if status.exists():
                        peaks_mb.append(int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024e-6)
                finally:
                    service.terminate()
            baseline_s.append((before_s + baseline()) / 2)
            cell_s.append((end_s - start_s) * CELL_S / (KAFKA_PASSES * seconds))
    print("The service, with the broker on the same cores")
    report_speed(CATCHING_UP, cell_s, baseline_s)
    report("From its start to the first committed record", start_up_s, "s", note="target 3")
    if peaks_mb:
        report("Peak memory", peaks_mb, "MB", 0, "target 400")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=120.0, help="the length of the simulated pass")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--baseline", type=Path, default=BASELINE)
    parser.add_argument("--no-kafka", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="where the simulated passes stay for the next run")
    arguments = parser.parse_args()
    collect_garbage_seldom()
    print(f"{os.cpu_count()} cores, {platform.machine()}, {LANES} lanes. Medians, with the range of the rounds.")
    with tempfile.TemporaryDirectory() as name:
        folder, passes = Path(name), arguments.keep or Path(name)
        passes.mkdir(exist_ok=True)
        short, medium, long, other = simulate(passes, arguments.seconds)
        baseline = baseline_timer(arguments.baseline, short)
        bench_files(medium, long, other, baseline, arguments.rounds)
        bench_start_and_memory(short, long, other, folder)
        if not arguments.no_kafka:
            try:
                bench_catching_up(long, arguments.seconds, folder, baseline)
            except UserError as error:
                raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
