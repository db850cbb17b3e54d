from concurrent.futures import Executor
from typing import Any

import xarray

from ffsar._arguments import Area, Box, PathName, Sources, Time, as_path
from ffsar._call import calling, log
from ffsar_service.batch.jobs.crew import Crew
from ffsar_service.batch.process import process_files
from ffsar_service.config import InputSettings, ProcessingSettings
from ffsar_service.errors import UserError
from ffsar_service.output.destination import Destination

SETTINGS = (*InputSettings.model_fields, *ProcessingSettings.model_fields, "threads")


def process(
    inputs: Sources,
    *,
    output: PathName | None = None,
    bbox: Box | None = None,
    region: Area | None = None,
    start: Time | None = None,
    end: Time | None = None,
    corrections: Sources | None = None,
    aux: PathName | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    config: PathName | None = None,
    **settings: Any,
) -> xarray.Dataset:
    """Focus and retrack raw SAR echoes, as the command `ffsar process` does.

    Args:
        inputs: One or several files, folders, zips or Datasets of raw echoes.
        output: A netCDF file in which to keep the records too.
        bbox: Only the records in this box: west, south, east and north, in degrees.
        region: Only those in these polygons: a file, or geometries such as shapely's.
        start: Only those from this time on. A time without a zone is UTC.
        end: Only those before this time.
        corrections: One or several files, Datasets or DataFrames of geophysical corrections.
        aux: A folder of forecasts, atlases and grids, from which the corrections that those lack are computed.
        jobs: How many processes share the work. By default, a long run takes the cores that it may use.
        executor: Any `concurrent.futures` executor, to do the work in place of those. It is left running.
        scheduler: The address of a Dask scheduler, for the same.
        resume: Skip the passes that an earlier call with this `output` made of the same inputs and settings.
        config: A TOML file of settings. FFSAR_* variables override it, and keywords override both.
        **settings: Of input and processing, by their names in that file, such as `posting_rate_hz=80`.

    Returns:
        The records of all passes, in memory and with times decoded: what `xarray.load_dataset` makes of the
        command's file.

    Raises:
        Error: If an argument is wrong, an input cannot be read, or no record is selected.
    """
    with calling(process, settings, SETTINGS) as call:
        _check_how(output, executor, scheduler, resume)
        wanted, tables = call.inputs(inputs, bbox, region, start, end), call.files("corrections", corrections)
        chosen = call.settings(config, {**settings, "jobs": jobs})
        destination = Destination(call.output(output), is_folder=False).sparing(as_path("config", config))
        with Crew(chosen, executor, scheduler) as crew:
            written, read = process_files(
                wanted,
                destination,
                chosen,
                tables,
                aux=as_path("aux", aux),
                crew=crew,
                resume=resume,
                # After a fault nothing is returned, so the sound files are worth the work only if they are kept.
                only_if_all_open=output is None,
            )
        call.check_read(read, written.files)
        if read.resumed_passes:
            log.info("Passes skipped, which an earlier call had finished: %d", read.resumed_passes)
        if not (written.files or read.resumed_passes):
            raise UserError("The inputs give no record.")
        return call.load(destination.path)


def _check_how(output: object, executor: object, scheduler: object, resume: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        hint = " Of a Dask client, give client.get_executor()." if hasattr(executor, "get_executor") else ""
        raise UserError(f"executor is {executor!r:.80}, which is no concurrent.futures.Executor.{hint}")
    if not isinstance(scheduler, str | None):
        raise UserError(f"scheduler is {scheduler!r:.80}, but must be an address such as 'tcp://node01:8786'.")
    if executor is not None and scheduler is not None:
        raise UserError("Give executor or scheduler, and not both.")
    if resume and output is None:
        raise UserError("resume=True needs output, where the earlier call left its work.")
