from typing import Any

import click

from ffsar_service.cli import console
from ffsar_service.cli.inputs import Inputs, input_options, plan_inputs
from ffsar_service.cli.settings import INPUT, PROCESSING, load_settings, setting_options


@click.command("process")
@input_options
@console.output_option
@setting_options(*INPUT, *PROCESSING)
def command(inputs: Inputs, output: str, **flags: Any) -> None:
    """Focus and retrack Sentinel-3 L1A files into a netCDF file.

    Files of one satellite whose times and positions join are one pass.
    """
    from ffsar_service.missions.passes import InputReport
    from ffsar_service.output.writer import Destination
    from ffsar_service.runner.files import process_passes

    settings, report = load_settings(**flags), InputReport()
    destination = Destination.parse(output, inputs)
    if passes := plan_inputs(inputs, settings, report):
        with console.progress_bar("Processing", console.count_bursts(passes)) as advance:
            written = process_passes(passes, destination, settings, report, advance)
        console.summarise_output(written)
    console.summarise_input(report)
