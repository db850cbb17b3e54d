"""Progress and summaries on the terminal."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import TYPE_CHECKING

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from ffsar_schemas import Flag
from ffsar_service.cli import interrupts

if TYPE_CHECKING:
    from ffsar_service.inputs import InputReport
    from ffsar_service.output.report import OutputReport

output_option = click.option(
    "-o", "--output", required=True, metavar="OUT.nc|OUT.csv|DIR", help="One file, or a folder for a file per pass."
)
one_hertz_option = click.option("--one-hertz", is_flag=True, help="Give OUT.csv the 1 Hz records, and not the others.")

_LOG_INTERVAL_S = 60.0
# These flags point to a fault in the input, which the counts of bursts do not show.
_INPUT_FAULTS = {
    Flag.WILD_BURSTS: "bursts with a wild gain, calibration or attitude. Short runs of them were left out",
    Flag.SATURATED: "bursts with counts at the converter's limits, so their sigma0 may be too low",
}


class _TimeLeft(ProgressColumn):
    """From the pace since the start: work comes in lumps, so the pace of the last seconds says little."""

    def render(self, task: Task) -> Text:
        if not (task.total and task.elapsed and 0 < task.completed < task.total):
            return Text()
        left_s = task.elapsed * (task.total - task.completed) / task.completed
        return Text(f"{timedelta(seconds=math.ceil(left_s))} left", "progress.remaining")


@contextmanager
def progress_bar(label: str, total: float | None, *, is_passing: bool = False) -> Iterator[Callable[[float], None]]:
    """Gives the function that advances it. In a log, the bar is a line each minute and one at the end.

    With `is_passing`, nothing is left of it at the end.
    """
    console = Console(stderr=True)
    amount = TaskProgressColumn() if total else TextColumn("{task.completed:,.0f} records")
    columns = TextColumn(label), BarColumn(), amount, TimeElapsedColumn(), _TimeLeft()
    progress = Progress(*columns, console=console, refresh_per_second=4, transient=is_passing)
    task, logged_s = progress.add_task(label, total=total), time.monotonic()
    with progress if console.is_interactive or not is_passing else nullcontext():

        def advance(amount: float) -> None:
            nonlocal logged_s
            interrupts.check()
            progress.advance(task, amount)
            if time.monotonic() - logged_s >= _LOG_INTERVAL_S and not console.is_interactive:
                logged_s = time.monotonic()
                console.print(progress.get_renderable())

        try:
            yield advance
        except BaseException:
            progress.update(task, visible=False)
            raise


def printable(text: object) -> str:
    """A path may hold bytes that are not UTF-8."""
    return click.format_filename(str(text))


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def summarise_output(report: "OutputReport") -> None:
    if not report.files:
        return
    for end in report.ends:
        gaps = (
            f"; {end.missing_bursts:,} missing in {end.gap_count} gap{'s' * (end.gap_count > 1)}"
            if end.gap_count
            else ""
        )
        click.echo(f"{end.pass_id}: {end.records:,} records. Bursts: {_counted(end.bursts)}{gaps}.")
    by_flags = report.records_by_flags
    flagged = _counted({str(f.name).lower(): sum(n for flags, n in by_flags.items() if flags & f) for f in Flag})
    where = report.files[0] if len(report.files) == 1 else f"{len(report.files)} files in {report.files[0].parent}"
    click.echo(
        f"Wrote {by_flags.total():,} records to {printable(where)}." + (f" Flagged: {flagged}." if flagged else "")
    )
    for flag, fault in _INPUT_FAULTS.items():
        if count := sum(n for flags, n in by_flags.items() if flags & flag):
            click.echo(f"The apertures of {count:,} records have {fault}.")


def summarise_input(report: "InputReport") -> None:
    """Ends the command with a failure if any file could not be read."""
    if report.resumed_passes:
        click.echo(f"Passes skipped, which an earlier run had finished: {report.resumed_passes:,}.")
    if report.skipped:
        click.echo(f"Bursts left out: {_counted({f'with {cause}': n for cause, n in report.skipped.items()})}.")
    if report.repeated:
        click.echo(f"Repeated bursts, taken once: {report.repeated:,}.")
    if report.unselected_files and report.whole_files:
        click.echo(f"Files outside the selection: {report.unselected_files:,}.")
    for message in dict.fromkeys(report.errors):
        click.echo(f"Error: {printable(message)}", err=True)
    if report.errors:
        raise click.exceptions.Exit(1)
