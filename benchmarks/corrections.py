"""What `--aux` adds to the CPU time of `process`, with files as fine as the published ones.

Ten minutes of echoes take too long to simulate, so `process` is timed on a short pass, and the look-up on a long track.
"""

import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import netCDF4
import numpy as np
from harness import cost_of, report

sys.path.append(str(Path(__file__).parents[1]))

from ffsar_service.bursts.block import BurstBlock
from ffsar_service.bursts.messages import blocks_of
from ffsar_service.formats.ellipsoid import cartesian_m
from ffsar_service.timescale import since_2000_ns
from tests.support.bursts import INTERVAL_NS, make_burst

SHORT_S, GRANULE_S, ROUNDS = 20, 600, 3
START = "2024-05-10T13:00:00+00:00"
EOT20 = "2N2 J1 K1 K2 M2 M4 MF MM N2 O1 P1 Q1 S1 S2 SA SSA T2"


def write_files(folder: Path) -> None:
    from tests.support import auxiliary_files as files

    def rough(mean: float, swing: float) -> object:
        return lambda north, east: mean + swing * np.sin(north / 3) * np.cos(east / 2 + np.sin(north))

    air = {"sp": rough(1e5, 2e3), "msl": rough(1e5, 2e3), "t2m": rough(280, 20), "tcwv": rough(30, 20)}
    fields = air | {"z": rough(0, 99), "lsm": rough(0.4, 0.4), "ci": rough(0.4, 0.4), "mp2": rough(7, 3)}
    axes = np.linspace(90, -90, 721), np.arange(-180, 180, 0.25)
    for step_h in (0, 3):
        files.write_grib(folder / f"{step_h}h.grib2", files.NOON, step_h, 2, *axes, {"bitsPerValue": 16}, **fields)
    files.write_ionex(folder / "maps.inx", {files.NOON + hour * files.HOUR: 20 for hour in range(-12, 13)})
    files.write_bias_table(folder / "ssb.csv", lambda swh, wind: swh * (0.00014 * wind**2 - 0.0035 * wind - 0.02))
    eighths = {"latitudes": np.linspace(-90, 90, 1441), "longitudes": np.linspace(0, 360, 2881)}
    files.write_atlas(folder, ".{}.nc", {"wave": (rough(9, 9), rough(180, 180))}, **eighths)
    for wave in EOT20.split():
        for kind in ("ocean", "load"):
            os.link(folder / ".wave.nc", folder / f"{wave}_{kind}_eot20.nc")
    # The part of a grid at 1' that the track crosses, in the chunks that netCDF gives to the whole.
    north, east = np.arange(20 * 60, 60 * 60) / 60, np.arange(-50 * 60, -10 * 60) / 60
    with netCDF4.Dataset(folder / "mss_wgs84.nc", "w") as dataset:
        for name, values in (("lat", north), ("lon", east)):
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", (name,))[:] = values
        surface = dataset.createVariable("mss", "i4", ("lat", "lon"), "zlib", chunksizes=(1350, 2400))
        surface.scale_factor = 0.001
        surface[:] = files.on_grid(rough(20, 9), north, east)


def granule() -> list[BurstBlock]:
    times_s = np.arange(0, GRANULE_S, INTERVAL_NS * 1e-9)
    block = blocks_of([make_burst(0, surface_type="ocean")])[0].take(np.zeros(len(times_s), int))
    block.rows["time_tai_ns"] = since_2000_ns(datetime.fromisoformat(START)) + np.arange(len(block)) * INTERVAL_NS
    block.rows["position_m"] = cartesian_m(22 + 0.059 * times_s, -25 - 0.018 * times_s, block.rows["tracker_range_m"])
    return [block.take(slice(first, first + 256)) for first in range(0, len(block), 256)]


def time_one_round(folder: Path) -> None:
    """In a new interpreter, so that imports and caches count as in a command."""
    from ffsar_service.auxiliary.corrections import PassCorrections
    from ffsar_service.auxiliary.sources import open_corrections
    from ffsar_service.batch.process import process_files
    from ffsar_service.config import Inputs, Settings
    from ffsar_service.output.destination import Destination

    for _ in range(2):  # The first loads the kernels.
        began_s = time.process_time()
        process_files(Inputs([folder / "sea.nc"]), Destination(folder / "out.nc", False), Settings(threads=1))
        process_s = time.process_time() - began_s
    blocks = granule()
    began_s = time.process_time()
    attached = PassCorrections(open_corrections([], folder / "aux"), "pass", "S3A").attach(blocks)
    assert np.isfinite(next(attached).rows["corrections"][0]).sum() == 11
    first_s = time.process_time() - began_s
    sum(1 for _ in attached)
    print(process_s / SHORT_S * GRANULE_S, first_s, time.process_time() - began_s)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_files((folder := Path(name)) / "aux")
        cost_of("simulate", "ocean", "-o", folder / "sea.nc", "--seconds", SHORT_S, "--start", START)
        rounds = [subprocess.check_output([sys.executable, __file__, folder]).split() for _ in range(ROUNDS)]
    process_s, first_s, models_s = np.array(rounds, float).T
    report("process, for ten minutes", list(process_s), "s of CPU", 1)
    report("All corrections, for ten minutes", list(models_s), "s of CPU")
    report("  of which before the first burst", list(first_s), "s of CPU")
    report("Their share", list(100 * models_s / (process_s + models_s)), "%", 1, "target: under 10")


if __name__ == "__main__":
    time_one_round(Path(sys.argv[1])) if sys.argv[1:] else main()
