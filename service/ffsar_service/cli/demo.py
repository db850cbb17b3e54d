from functools import partial
from pathlib import Path

import click
import netCDF4

from ffsar_service.analysis.report.page import render_page
from ffsar_service.analysis.report.summary import Request, make_report
from ffsar_service.batch.warm_up import warm_up
from ffsar_service.cli import console
from ffsar_service.cli.plot import draw
from ffsar_service.cli.simulate import simulate
from ffsar_service.config import Settings
from ffsar_service.demo.in_process import through_the_processor
from ffsar_service.demo.late_granule import through_the_chain
from ffsar_service.missions.simulation import Simulation
from ffsar_service.operations.trial_broker.install import find_kafka
from ffsar_service.output.atomic import make_folder, replacing
from ffsar_service.output.destination import Destination

_SEA = Simulation(scene="ocean", seconds=10.0, height_m=21.5, swh_m=2.0, seed=1)


@click.command("demo")
@click.option(
    "--kafka",
    is_flag=True,
    help="Go from a folder through a real broker to an archive. Needs Java 17, and KAFKA_HOME or Maven.",
)
@click.option(
    "-o", "--output", "folder", default="ffsar-demo", show_default=True, metavar="DIR", help="Where the files go."
)
def command(kafka: bool, folder: str) -> None:
    """Simulate a pass over a moving sea, stream its bursts through the processor, and compare with the truth."""
    if kafka:
        find_kafka()
    output = make_folder(folder)
    echoes, records, picture = (output / name for name in ("simulated_l1a.nc", "records.nc", "records.png"))
    destination = Destination.parse(str(records))

    simulate(_SEA, echoes)
    warm_up(Settings())
    if kafka:
        _through_kafka(echoes, records)
    else:
        _stream(echoes, destination)

    truth = {"height": _SEA.height_m, "swh": _SEA.swh_m, "sigma0": _SEA.sigma0_db}
    draw(records, picture, "Fully focused Sentinel-3 echoes of a simulated, moving sea", truth)
    _compare(records, truth)


def _compare(records: Path, truth: dict[str, float]) -> None:
    with netCDF4.Dataset(records) as dataset:
        good = dataset["flags"][:] == 0
        sea = f"A wind sea that rises and falls at {_SEA.sea.velocity_m_s:.2f} m/s rms, which the processor is not told"
        click.echo(f"\n{sea}.\nOver the {good.sum()} records with a whole aperture and no flag:\n")
        click.echo(f"{'':12}{'truth':>10}{'measured':>12}{'error':>11}{'20 Hz scatter':>16}")
        for name, label in (("height", "height"), ("swh", "wave height")):
            values = dataset[name][:][good]
            error_cm, scatter_cm = 100 * (values.mean() - truth[name]), 100 * values.std(ddof=1)
            click.echo(f"{label:12}{truth[name]:8.3f} m{values.mean():10.3f} m{error_cm:+8.1f} cm{scatter_cm:13.1f} cm")


def _stream(echoes: Path, destination: Destination) -> None:
    written, read = through_the_processor(echoes, destination, partial(console.progress_bar, "Streaming"))
    console.summarise_output(written)
    console.summarise_input(read)


def _through_kafka(echoes: Path, records: Path) -> None:
    archive, page = records.with_name("simulated_archive"), records.with_name("report.html")
    files = through_the_chain(echoes, archive, records, click.echo)
    with replacing(page) as draft:
        draft.write_text(
            render_page(make_report(files, [], Request.of(None, None, ()), lambda _: None)), "utf-8", "replace"
        )
    click.echo(
        console.printable(f"Wrote the archive to {archive}, its report to {page}, and its records to {records}.")
    )
    click.echo(f"The report calls the files late, since the simulated pass is dated {_SEA.start_utc.year}.")
