"""What the benchmarks share: running the command, making a long pass, watching the service and printing a figure."""

import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray
from prometheus_client.parser import text_string_to_metric_families

from ffsar_kernels.simulate.orbit import FrozenOrbit
from ffsar_service.demo.files import define_like
from ffsar_service.missions.sentinel3.instrument import BURST_INTERVAL_S

SENTINEL3_ORBIT = FrozenOrbit(7_180_000.0, 0.00115, 98.65)
_SUFFIX, _CHUNK_BURSTS = "_l1a_echo_sar_ku", 1024
FFSAR = Path(sys.executable).with_name("ffsar")
# A child's peak memory starts from its parent's, so a bare interpreter starts the command and reports on it.
_MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "use = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(time.perf_counter() - start, use.ru_utime + use.ru_stime, use.ru_maxrss)"
)


class Cost(NamedTuple):
    elapsed_s: float
    cpu_s: float
    memory_mb: float


def cost_of(*arguments: object, environment: dict[str, str] | None = None) -> Cost:
    """Of one `ffsar` command, start-up included."""
    command = [sys.executable, "-c", _MEASURE, FFSAR, *map(str, arguments)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment)
    elapsed_s, cpu_s, peak = map(float, done.stdout.split())
    return Cost(elapsed_s, cpu_s, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


class Flight(NamedTuple):
    """The satellite at each burst."""

    position_m: NDArray[np.float64]
    velocity_m_s: NDArray[np.float64]
    altitude_m: NDArray[np.float64]


def write_stretch(template: Path, path: Path, bursts: range, flight: Flight, start_utc_s: float | None = None) -> Path:
    """These bursts of a long Sentinel-3 pass that repeats the echoes of `template`, since simulating a sea is slow.

    The pass begins when the template does, or at `start_utc_s` since 2000.
    """
    with netCDF4.Dataset(template) as old, netCDF4.Dataset(path, "w") as new:
        for variable, copy in define_like(old, new, {"time" + _SUFFIX: len(bursts)}):
            repeated = np.resize(variable[:], (_CHUNK_BURSTS, *variable.shape[1:]))
            for first in range(0, len(bursts), _CHUNK_BURSTS):
                copy[first : first + _CHUNK_BURSTS] = repeated[: len(bursts) - first]
        for dataset in (old, new):
            dataset.set_auto_maskandscale(True)
        time_s = np.array(bursts) * BURST_INTERVAL_S
        new["time" + _SUFFIX][:] = (start_utc_s or old["time" + _SUFFIX][0]) + time_s
        new["range_ku" + _SUFFIX][:] = flight.altitude_m - 20.0
        for index, axis in enumerate("xyz"):
            new[f"{axis}_pos{_SUFFIX}"][:] = flight.position_m[:, index]
            new[f"{axis}_vel{_SUFFIX}"][:] = flight.velocity_m_s[:, index]
    return path


def spread(values: Sequence[float], digits: int = 2) -> str:
    median = f"{statistics.median(values):.{digits}f}"
    return f"{median} ({min(values):.{digits}f} to {max(values):.{digits}f})" if len(values) > 1 else median


def report(name: str, values: Sequence[float], unit: str, digits: int = 2, note: str = "") -> None:
    print(f"  {name:46}{f'{spread(values, digits)} {unit}':38}{note}".rstrip(), flush=True)


def scrape(port: int, name: str) -> float:
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=5) as response:
            families = text_string_to_metric_families(response.read().decode())
    except OSError:
        return 0.0
    return sum(sample.value for family in families for sample in family.samples if sample.name == name)


def wait_for(service: subprocess.Popen[bytes], port: int, name: str, value: float) -> float:
    """A scrape takes the service's time, so there are few until the value is near."""
    deadline_s = time.perf_counter() + 300
    while (reached := scrape(port, name)) < value:
        if service.poll() is not None or time.perf_counter() > deadline_s:
            raise SystemExit(f"The service did not reach {name} = {value}.")
        time.sleep(0.5 if reached < value - 1000 else 0.05)
    return time.perf_counter()
