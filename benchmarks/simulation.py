"""What a second of simulated sea costs on one core, and how long a pass takes on all of them.

A pass first draws all the sea that its first burst sees. That is its fixed cost, and the rest grows with its length.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import tempfile
import time
from pathlib import Path

from harness import report

from ffsar_service.config import Settings
from ffsar_service.missions.simulation import Simulation, write_simulation

# A moving sea draws its waves in tiles of two seconds.
PASSES = {
    "sentinel-3, moving": Simulation(scene="ocean", seconds=4.0),
    "sentinel-3, frozen": Simulation(scene="ocean", seconds=2.0, wave_velocity_m_s=0),
    "sentinel-6, moving": Simulation(scene="ocean", mission="sentinel-6", seconds=2.0),
    "sentinel-6, frozen": Simulation(scene="ocean", mission="sentinel-6", seconds=1.0, wave_velocity_m_s=0),
}


def cpu_costs_s(simulation: Simulation, path: Path) -> tuple[float, float]:
    """The fixed cost, and that of each second."""
    marks: list[tuple[float, float]] = []
    start_s = time.process_time()
    write_simulation(simulation, path, lambda share: marks.append((share, time.process_time() - start_s)))
    (first_share, first_s), total_s = marks[0], marks[-1][1]
    per_second_s = (total_s - first_s) / (simulation.seconds * (1 - first_share))
    return total_s - simulation.seconds * per_second_s, per_second_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, threads = parser.parse_args().rounds, Settings().threads
    print(f"{threads} cores, load {os.getloadavg()[0]:.1f}. Medians, with the range of the rounds.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sea.nc")
        write_simulation(Simulation(scene="ocean", seconds=0.1, mean_square_slope=1e-5), path)  # Loads the kernels.
        for name, simulation in PASSES.items():
            fixed_s, per_second_s = zip(*(cpu_costs_s(simulation, path) for _ in range(rounds)), strict=True)
            report(f"{name} sea, each second", per_second_s, "s of CPU")
            report(f"{name} sea, fixed", fixed_s, "s of CPU")
        simulation, elapsed_s = PASSES["sentinel-3, moving"], []
        for _ in range(rounds):
            start_s = time.perf_counter()
            write_simulation(simulation, path, threads=threads)
            elapsed_s.append(time.perf_counter() - start_s)
        report("sentinel-3, 4 s of moving sea, all cores", elapsed_s, "s")


if __name__ == "__main__":
    main()
