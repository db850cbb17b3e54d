"""The `ffsar` command. Each subcommand is a module, imported only when it is used, so that help is quick."""

import importlib
import io
import logging
import os
import sys

import click

from ffsar_service import __version__
from ffsar_service.cli import interrupts
from ffsar_service.errors import UserError
from ffsar_service.interpreter import ONE_BLAS_THREAD, collect_garbage_seldom

_COMMANDS = {
    "demo": "Simulate a pass, process it, and compare with the truth.",
    "process": "Focus and retrack L1A files into a netCDF file.",
    "retrack": "Retrack stored waveforms.",
    "bufr": "Write 1 Hz records as BUFR, for weather centres.",
    "corrections": "Compute the corrections along a track, as a table.",
    "plot": "Draw the track, the radargram and the values of a records file.",
    "compare": "Set records beside the agency's Level 2 of the same pass.",
    "water": "Measure the levels of rivers and lakes, and compare them with a gauge.",
    "seaice": "Give the heights of leads, and the radar freeboard between them.",
    "swell": "Give the wavelength and the angle of swell, from the waveforms' tails.",
    "transponder": "Measure range bias, time bias and resolution on a point target.",
    "validate": "Measure moving seas and the paper's results, as a report.",
    "inspect": "Describe an L1A file, and test its phase conventions.",
    "simulate": "Write an L1A file with known truth.",
    "serve": "Run the service: bursts in from Kafka, records out.",
    "ingest": "Watch folders, and send the granules that land there to Kafka.",
    "replay": "Send L1A files to Kafka as bursts.",
    "export": "Write the records on Kafka to netCDF.",
    "report": "Report a day's completeness, timeliness and quality, as HTML or JSON.",
    "status": "Show each partition's owner, lag and open passes.",
    "deadletters": "List the dead letters with their reasons.",
    "reset": "Move a stopped group to another place in the log.",
    "topics": "Create or check the topics on a cluster.",
    "broker": "Run a one-node Kafka for trials and tests.",
    "config": "Print a settings file with every setting explained.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except UserError as error:
            raise click.ClickException(str(error)) from error
        except Exception as error:
            interrupts.check()  # Numba turns what a signal raises into a SystemError.
            # Such as a full disk under the kernels' cache. Click ends quietly when the reader of our output has gone.
            if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
                raise click.ClickException(str(error)) from error
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ffsar")
def ffsar() -> None:
    """Fully focused SAR altimetry, from files or as a stream on Kafka."""


def main() -> None:
    for name, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)
    collect_garbage_seldom()
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    for name in ("ffsar_kernels", "ffsar_service"):
        logging.getLogger(name).setLevel(logging.INFO)
    # These two log each retry and each abandoned send. We report the fault itself, once.
    for name in ("aiokafka", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # Windows would redirect in a code page, and `ffsar config > ffsar.toml` must give UTF-8. A terminal keeps its own.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    interrupts.install()
    ffsar(prog_name="ffsar")
