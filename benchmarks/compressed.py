"""What a compressed Sentinel-3 file in netCDF's default chunks costs `process`, beside a plain one.

It fails if that takes over 1 GB of memory, or more beyond the plain file's than one row of its chunks.
A 50-minute pass, `--seconds 3000 --rounds 1`, needs 9 GB in TMPDIR.
"""

import argparse
import math
import os
import statistics
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
from harness import SENTINEL3_ORBIT, Flight, cost_of, report, write_stretch

from ffsar_kernels.simulate.orbit import track
from ffsar_service.missions.sentinel3.instrument import BURST_INTERVAL_S

# The pass begins where the simulator's lies, so that its first echoes suit its orbit.
ORBIT = SENTINEL3_ORBIT.through(40.0, -30.0, True)
MOST_MEMORY_MB = 1000
TIME = "time_l1a_echo_sar_ku"


def compress(plain: Path, path: Path, *, is_unlimited: bool) -> float:
    """Gives the megabytes of one row of chunks, of all variables."""
    row_bytes = 0
    with netCDF4.Dataset(plain) as old, netCDF4.Dataset(path, "w") as new:
        old.set_auto_maskandscale(False)
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, None if is_unlimited and name == TIME else len(dimension))
        for name, variable in old.variables.items():
            attributes = variable.__dict__
            fill = attributes.pop("_FillValue", None)
            copy = new.createVariable(name, variable.dtype, variable.dimensions, "zlib", complevel=1, fill_value=fill)
            copy.setncatts(attributes)
            copy.set_auto_maskandscale(False)
            bursts = int(copy.chunking()[0])
            row_bytes += bursts * math.prod(variable.shape[1:]) * variable.dtype.itemsize
            step = bursts * math.ceil(1024 / bursts)
            for first in range(0, len(variable), step):
                values = variable[first : first + step]
                copy[first : first + len(values)] = values
    return row_bytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=80.0)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--unlimited", action="store_true", help="An unlimited time, whose chunks hold one burst.")
    options = parser.parse_args()
    print(f"{options.seconds:g} s on one thread, start-up included. Load {os.getloadavg()[0]:.1f}.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        template, plain, packed, records = (Path(folder, f"{name}.nc") for name in ("sea", "plain", "packed", "out"))
        cost_of("simulate", "ocean", "--seconds", 2, "-o", template)
        cost_of("process", template, "-o", records)  # Compiles the kernels.
        bursts = range(round(options.seconds / BURST_INTERVAL_S))
        satellite = track(ORBIT, np.array(bursts) * BURST_INTERVAL_S)
        write_stretch(template, plain, bursts, Flight(*satellite[:3]))
        row_mb = compress(plain, packed, is_unlimited=options.unlimited)
        rounds = [
            [cost_of("process", path, "-o", records, "--threads", 1) for path in (plain, packed)]
            for _ in range(options.rounds)
        ]
    for name, costs in zip(("plain", "compressed"), zip(*rounds, strict=True), strict=True):
        report(f"{name}, CPU time", [cost.cpu_s for cost in costs], "s", 1)
        report(f"{name}, peak memory", [cost.memory_mb for cost in costs], "MB", 0)
    report("CPU time, compressed over plain", [of_packed.cpu_s / of_plain.cpu_s for of_plain, of_packed in rounds], "")
    extra_mb = [of_packed.memory_mb - of_plain.memory_mb for of_plain, of_packed in rounds]
    report("more memory", extra_mb, "MB", 0, f"a row of chunks is {row_mb:.0f} MB")
    if max(of_packed.memory_mb for _, of_packed in rounds) > MOST_MEMORY_MB:
        raise SystemExit(f"The compressed file took more than {MOST_MEMORY_MB} MB.")
    # With chunks of one burst, what counts is the library's index of them.
    if statistics.median(extra_mb) > row_mb and not options.unlimited:
        raise SystemExit("The compressed file took more than one row of its chunks.")


if __name__ == "__main__":
    main()
