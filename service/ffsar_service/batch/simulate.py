"""From the options of a simulation to its file."""

from collections.abc import Callable
from pathlib import Path

from ffsar_service.config import Settings
from ffsar_service.missions.simulation import Simulation, write_simulation
from ffsar_service.output.atomic import NETCDF_SUFFIXES, check_target, replacing

_BINARY_SUFFIX = ".dbl"


def is_binary(output: Path) -> bool:
    return output.suffix.lower() == _BINARY_SUFFIX


def simulate_file(simulation: Simulation, output: Path, advance: Callable[[float], None] = lambda _: None) -> None:
    """The work of `ffsar simulate` and of `ffsar.simulate`. `advance` is told of each share of it."""
    check_target(
        output, list(filter(None, (simulation.calibration, simulation.outline))), (*NETCDF_SUFFIXES, _BINARY_SUFFIX)
    )
    with replacing(output) as draft:
        write_simulation(simulation, draft, advance, binary=is_binary(output), threads=Settings().threads)
