"""Measures the speed on a simulated Sentinel-3 ocean with the default settings. Run it on an idle machine.

    python benchmarks/speed.py [--seconds 60] [--baseline FILE] [--no-kafka]

The baseline is a plain NumPy and Numba implementation of the same fast method. Where its file is present, it is
timed in turn with ours, because only a ratio from one run carries over to another machine.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import importlib.util
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from ffsar_kernels.focus.options import CELL_S
from ffsar_kernels.lanes import LANES
from ffsar_service.config import Settings
from ffsar_service.errors import UserError
from ffsar_service.missions.passes import InputReport, plan_passes, read_pass
from ffsar_service.missions.simulated import Simulation, write_simulation
from ffsar_service.output.writer import Destination
from ffsar_service.runner.broker import Broker, free_port
from ffsar_service.runner.files import process_passes
from ffsar_service.runner.warm_up import warm_up
from ffsar_service.stream.engine import Engine
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.processor import Processor

BASELINE = Path(__file__).resolve().parents[2] / "shared" / "baseline" / "untuned.py"
FFSAR = Path(sys.executable).with_name("ffsar")
SHORT_PASS_S = 12.0
ROUNDS = 5


def report(name: str, values: list[float], unit: str) -> None:
    print(f"{name:44}{statistics.median(values):8.2f} {unit:20} ({min(values):.2f} to {max(values):.2f})", flush=True)


def our_focusing(path: Path) -> Callable[[], dict[str, float]]:
    """Gives each stage's CPU seconds per cell, over whole apertures."""
    settings, inputs = Settings(threads=1), InputReport()
    processor = Processor(settings)
    for burst in read_pass(plan_passes([path], inputs)[0], inputs, lambda _: None):
        processor.accept(burst)
    jobs = [event for event in processor.take()[0] if isinstance(event, CellJob)]
    jobs = jobs[round(settings.aperture_s / CELL_S) :]

    def measure() -> dict[str, float]:
        seconds: Counter[str] = Counter()

        @contextmanager
        def timer(stage: str) -> Iterator[None]:
            start_s = time.process_time()
            yield
            seconds[stage] += time.process_time() - start_s

        engine = Engine(settings, timer=timer)
        list(engine.realise(jobs[:1]))  # The first cell prepares a whole aperture, once in a pass.
        seconds.clear()
        cells = sum(1 for _ in engine.realise(jobs[1:]))
        return {stage: total / cells for stage, total in seconds.items()}

    return measure


def bench_focusing(path: Path, baseline: Path) -> None:
    ours, theirs = our_focusing(path), None
    if baseline.is_file():
        specification = importlib.util.spec_from_file_location("baseline", baseline)
        theirs = importlib.util.module_from_spec(specification)
        sys.dont_write_bytecode = True
        specification.loader.exec_module(theirs)
    stages, baseline_s = [], []
    for _ in range(ROUNDS):
        stages.append(ours())
        if theirs:  # Its cell is four bursts, a little longer than ours.
            baseline_s.append(theirs.seconds_per_cell(path) * CELL_S / (4 * theirs.BRI))
    for stage in stages[0]:
        report(f"Stage: {stage}", [1000 * seconds[stage] for seconds in stages], "ms a cell")
    focusing_s = [seconds["calibrate"] + seconds["focus"] for seconds in stages]
    report("Calibration and focusing, one core", [CELL_S / seconds for seconds in focusing_s], "× real time")
    if theirs:
        report("The baseline's focusing alone, one core", [CELL_S / seconds for seconds in baseline_s], "× real time")
        report("Ours against the baseline", [b / o for b, o in zip(baseline_s, focusing_s, strict=True)], "×")
    else:
        print(f"No baseline at {baseline}.")


def bench_process(path: Path, seconds: float) -> None:
    destination = Destination(path.with_name("records.nc"), is_folder=False)
    for threads in (1, 2):
        speeds = []
        for _ in range(ROUNDS):
            start_s, inputs = time.perf_counter(), InputReport()
            process_passes(plan_passes([path], inputs), destination, Settings(threads=threads), inputs, lambda _: None)
            speeds.append(seconds / (time.perf_counter() - start_s))
        report(f"process, --threads {threads}, start-up excluded", speeds, "× real time")


def scrape(port: int, name: str) -> float:
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=5) as response:
            families = text_string_to_metric_families(response.read().decode())
    except OSError:
        return 0.0
    return sum(sample.value for family in families for sample in family.samples if sample.name == name)


def wait_for(service: subprocess.Popen[bytes], port: int, name: str, value: float) -> float:
    deadline_s = time.perf_counter() + 300
    while scrape(port, name) < value:
        if service.poll() is not None or time.perf_counter() > deadline_s:
            raise SystemExit(f"The service did not reach {name} = {value}.")
        time.sleep(0.05)
    return time.perf_counter()


def bench_catching_up(path: Path, seconds: float, passes: int = 3) -> None:
    """From the moment that the service takes up its partition to the last pass's commit."""
    with Broker(path.with_name("kafka"), free_port(), Settings().topics) as broker:
        for number in range(passes):
            replay = [FFSAR, "replay", path, "--bootstrap", broker.bootstrap, "--pass-id", f"pass-{number}"]
            subprocess.run(replay, check=True, capture_output=True)
        speeds, peaks_mb = [], []
        for number in range(3):
            port = free_port()
            serve = [FFSAR, "serve", "--bootstrap", broker.bootstrap, "--metrics-port", str(port)]
            serve.append("--start-without-checkpoint")  # Every round writes to the same topics.
            with subprocess.Popen([*serve, "--group", f"round-{number}"], stderr=subprocess.DEVNULL) as service:
                try:
                    start_s = wait_for(service, port, "ffsar_first_starts_total", 1)
                    end_s = wait_for(service, port, "ffsar_closed_passes_total", passes)
                    status = Path(f"/proc/{service.pid}/status")
                    if status.exists():
                        peaks_mb.append(int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024e-6)
                finally:
                    service.terminate()
            speeds.append(passes * seconds / (end_s - start_s))
    report("serve, catching up, the broker beside it", speeds, "× real time")
    if peaks_mb:
        report("serve, peak resident memory", peaks_mb, "MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=60.0, help="the length of the simulated pass")
    parser.add_argument("--baseline", type=Path, default=BASELINE)
    parser.add_argument("--no-kafka", action="store_true")
    arguments = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.machine()}, {LANES} lanes. Medians, with the range of the rounds.")
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.nc"), Path(folder, "long.nc")
        write_simulation(Simulation(scene="ocean", seconds=SHORT_PASS_S), short)
        warm_up(Settings())
        bench_focusing(short, arguments.baseline)
        write_simulation(Simulation(scene="ocean", seconds=arguments.seconds), long)
        bench_process(long, arguments.seconds)
        if not arguments.no_kafka:
            try:
                bench_catching_up(long, arguments.seconds)
            except UserError as error:
                raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
