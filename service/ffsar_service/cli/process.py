from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from ffsar_service.batch.jobs.crew import Crew
from ffsar_service.cli import console
from ffsar_service.cli.inputs import aux_option, corrections_option, input_options
from ffsar_service.cli.settings import COAST, INPUT, PROCESSING, setting_options
from ffsar_service.config import Inputs
from ffsar_service.config.loading import load_settings
from ffsar_service.output.destination import Destination


@click.command("process")
@input_options
@console.output_option
@console.one_hertz_option
@corrections_option
@aux_option
@click.option(
    "--resume", is_flag=True, help="Skip the passes that an earlier run made of the same inputs and settings."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster of this scheduler, as tcp://HOST:8786.")
@setting_options(*INPUT, *COAST, *PROCESSING, "jobs")
def command(
    inputs: Inputs,
    output: str,
    one_hertz: bool,
    corrections: Sequence[Path],
    aux: Path | None,
    resume: bool,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """Focus and retrack raw SAR echoes into a netCDF file.

    INPUT is a file of Sentinel-3 L1A, CryoSat-2 FBR (experimental) or Sentinel-6 L1A (experimental), its folder,
    a zip, or a folder of many. Files of one satellite whose times and positions join are one pass.
    """
    settings, destination = load_settings(**flags), Destination.parse(output, flags["config"], one_hertz=one_hertz)
    with Crew(settings, scheduler=scheduler) as crew:
        from ffsar_service.batch.process import process_files  # While the jobs load too.

        written, read = process_files(
            inputs,
            destination,
            settings,
            corrections,
            partial(console.progress_bar, "Processing"),
            aux=aux,
            crew=crew,
            resume=resume,
            survey_progress=partial(console.progress_bar, "Surveying", is_passing=True),
        )
    console.summarise_output(written)
    console.summarise_input(read)
