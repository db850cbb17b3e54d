import asyncio
from typing import Any

import click

from ffsar_service.cli import console
from ffsar_service.cli.settings import CONNECTION, load_settings, setting_options


@click.command("export")
@console.output_option
@click.option("--pass-id", metavar="ID", help="Only this pass.")
@setting_options(*CONNECTION, "waveforms_topic", "parameters_topic")
def command(output: str, pass_id: str | None, **flags: Any) -> None:
    """Write the committed records, up to the end of the log, to the file that `process` would write."""
    from ffsar_service.output.writer import Destination
    from ffsar_service.runner.export import export
    from ffsar_service.runner.kafka import faults_as_user_errors

    settings, destination = load_settings(**flags), Destination.parse(output)
    with faults_as_user_errors(settings), console.progress_bar("Exporting", None) as advance:
        written = asyncio.run(export(settings, destination, pass_id, advance))
    console.summarise_output(written)
