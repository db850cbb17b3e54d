"""What the benchmarks share: running the command, copying a file, watching the service and printing a figure."""

import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
from prometheus_client.parser import text_string_to_metric_families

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


def define_like(
    old: netCDF4.Dataset, new: netCDF4.Dataset, lengths: Mapping[str, int] | None = None, **options: object
) -> list[tuple[netCDF4.Variable, netCDF4.Variable]]:
    """Give `new` the layout of `old`, with other `lengths` of some dimensions. The pairs read and write raw values."""
    new.setncatts(old.__dict__)
    for name, dimension in old.dimensions.items():
        new.createDimension(name, (lengths or {}).get(name, len(dimension)))
    for name, variable in old.variables.items():
        attributes, chunks = variable.__dict__, (32, *variable.shape[1:]) if variable.ndim > 1 else None
        fill = attributes.pop("_FillValue", None)
        new.createVariable(name, variable.dtype, variable.dimensions, fill_value=fill, chunksizes=chunks, **options)
        new[name].setncatts(attributes)
    for dataset in (old, new):
        dataset.set_auto_maskandscale(False)
    return [(variable, new[name]) for name, variable in old.variables.items()]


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
    deadline_s = time.perf_counter() + 300
    while scrape(port, name) < value:
        if service.poll() is not None or time.perf_counter() > deadline_s:
            raise SystemExit(f"The service did not reach {name} = {value}.")
        time.sleep(0.1)
    return time.perf_counter()
