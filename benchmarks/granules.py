"""Measures what does not scale in `ffsar process`, on many small granules. Run it on an idle machine.

    python benchmarks/granules.py [--granules 1000] [--jobs 2]

Each granule has 1 s of sea, and ten make a pass, so nearly all the time goes on what each file and each pass costs.
What the command does itself is serial, and what its jobs do is shared among them. The granules take 1.5 GB in the
temporary folder. It fails if the command's own cost for a granule grows with their number.
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import psutil
from harness import SENTINEL3_ORBIT, Flight, cost_of, report, write_stretch

from ffsar_kernels.simulate.orbit import track
from ffsar_service.batch.jobs.crew import Crew
from ffsar_service.batch.process import process_files
from ffsar_service.config import Inputs, Settings
from ffsar_service.interpreter import collect_garbage_seldom
from ffsar_service.missions.sentinel3.instrument import BURST_INTERVAL_S
from ffsar_service.output.destination import Destination

ORBIT = SENTINEL3_ORBIT.through(40.0, -30.0, True)
GRANULE_BURSTS, GRANULES_PER_PASS, PASS_INTERVAL_S = 80, 10, 3600
MOST_GROWTH = 1.5


class Clocks(NamedTuple):
    elapsed_s: float
    #: CPU time.
    command_s: float
    jobs_s: float

    @classmethod
    def now(cls) -> "Clocks":
        jobs_s = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
        return cls(time.perf_counter(), time.process_time(), jobs_s)


def write_granules(folder: Path, count: int) -> list[Path]:
    """Each pass is a copy of the first, at a later time."""
    cost_of("simulate", "ocean", "--wave-velocity", 0, "--seconds", 1.1, "-o", template := folder / "template.nc")
    paths = [folder / f"{number:05}.nc" for number in range(count)]
    for number, path in enumerate(paths):
        earlier_passes, place = divmod(number, GRANULES_PER_PASS)
        if earlier_passes:
            with netCDF4.Dataset(shutil.copyfile(paths[place], path), "a") as dataset:
                dataset["time_l1a_echo_sar_ku"][:] += earlier_passes * PASS_INTERVAL_S
        else:
            bursts = range(place * GRANULE_BURSTS, (place + 1) * GRANULE_BURSTS)
            flown = track(ORBIT, np.array(bursts) * BURST_INTERVAL_S)
            write_stretch(template, path, bursts, Flight(flown.position_m, flown.velocity_m_s, flown.altitude_m))
    return paths


def stages(paths: list[Path], output: Path, crew: Crew, *, resume: bool = False) -> dict[str, Clocks]:
    """The cost of each stage of one run. What follows the last burst is the end."""
    marks = [Clocks.now()]

    @contextmanager
    def marking(total: int) -> Iterator[Callable[[int], None]]:
        def advance(amount: int) -> None:
            nonlocal total
            total -= amount
            if amount and not total:
                marks.append(Clocks.now())

        marks.append(Clocks.now())
        yield advance

    destination = Destination.parse(str(output))
    run = {"progress": marking, "survey_progress": marking, "crew": crew, "resume": resume}
    process_files(Inputs(paths), destination, Settings(), **run).read.raise_errors()
    costs = [Clocks(*cost) for cost in np.diff([*marks, Clocks.now()], axis=0)]
    names = ("listing", "survey", "check") if resume else ("listing", "survey", "planning", "processing", "end")
    return dict(zip(names, costs, strict=True))


def report_stage(name: str, cost: Clocks, count: int, unit: str) -> None:
    note = f"{1e3 * cost.jobs_s / count:6.1f} ms in the jobs, {cost.elapsed_s:5.1f} s in all"
    report(name, [1e3 * cost.command_s / count], f"ms serial for each {unit}", note=note)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--granules", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    collect_garbage_seldom()
    count, passes = arguments.granules, arguments.granules // GRANULES_PER_PASS
    with tempfile.TemporaryDirectory() as name, Crew(Settings(jobs=arguments.jobs)) as crew:
        paths = write_granules(folder := Path(name), count)
        stages(paths[: arguments.jobs * GRANULES_PER_PASS], folder / "warm", crew)
        fifth = stages(paths[: count // 5], folder / "one.nc", crew)
        before_bytes = psutil.Process().memory_info().rss
        whole = stages(paths, folder / "records", crew)
        memory_bytes = psutil.Process().memory_info().rss - before_bytes
        resumed = stages(paths, folder / "records", crew, resume=True)

    print(f"{count:,} granules of 1 s in {passes} passes, on {arguments.jobs} jobs. CPU time, without start-up")
    for stage in ("listing", "survey", "planning"):
        report_stage(stage.capitalize(), whole[stage], count, "granule")
    report_stage("Processing and writing", Clocks(*np.add(whole["processing"], whole["end"])), passes, "pass")
    report_stage("--resume of it all: the survey", resumed["survey"], count, "granule")
    report_stage("  Planning, and checking the outputs", resumed["check"], passes, "pass")
    report("Merging into one file, in one job", [1e3 * fifth["end"].jobs_s * 5 / passes], "ms for each pass", 1)
    report("The command's memory", [memory_bytes / 1e3 / (count - count // 5)], "kB for each granule", 0)
    serial_s, jobs_s = (sum(getattr(cost, clock) for cost in whole.values()) for clock in ("command_s", "jobs_s"))
    report("Jobs that it can keep busy with these", [jobs_s / serial_s], "", 0)
    growth = serial_s / (5 * sum(cost.command_s for cost in fifth.values()))
    report("A granule's serial cost, against a fifth's", [growth], "×", note=f"at most {MOST_GROWTH}")
    return int(growth > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
