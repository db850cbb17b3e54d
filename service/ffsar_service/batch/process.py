"""Files to files: from raw echoes to records."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from ffsar_service.auxiliary.coastline import open_coastline
from ffsar_service.auxiliary.corrections import warn_of_gaps, warn_of_lacking
from ffsar_service.auxiliary.sources import open_corrections
from ffsar_service.batch import tasks
from ffsar_service.batch.jobs.crew import Crew
from ffsar_service.batch.jobs.dispatch import Dispatcher, Task, run_folder
from ffsar_service.batch.jobs.worker import Reply
from ffsar_service.batch.jobs.workshop import Workshop
from ffsar_service.batch.production import Processed, Production
from ffsar_service.batch.resume.kept import KeptWork, kept_work
from ffsar_service.batch.resume.origins import origin_of_run
from ffsar_service.batch.resume.superseded import warn_of_superseded
from ffsar_service.config import Inputs, InputSettings, ProcessingSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import Source, remove_unpacked
from ffsar_service.inputs import Pass, nothing_selected
from ffsar_service.inputs.plan import check_calibration, sort_into_passes
from ffsar_service.inputs.selection import Selection
from ffsar_service.inputs.survey import Surveyed, survey_inputs
from ffsar_service.output.destination import Destination
from ffsar_service.output.report import OutputReport

#: Is given the number of bursts or files to come, and gives the function that is told of those that were read.
Progress: TypeAlias = Callable[[int], AbstractContextManager[Callable[[int], None]]]

# About one core with the default settings. They only decide whether a run is long enough for jobs.
_OPENING_S, _SAMPLES_PER_S, _BYTES_PER_SAMPLE = 0.05, 4e7, 2
# The memory of a job. Sentinel-6's pulses have twice as many samples as the other missions'.
_JOB_BYTES_PER_SAMPLE, _MOST_SAMPLES = 400e6 / 128, 256


@contextmanager
def no_progress(_total: int) -> Iterator[Callable[[int], None]]:
    yield lambda _: None


def process_files(
    inputs: Inputs,
    destination: Destination,
    settings: Settings,
    corrections: Sequence[Path] = (),
    progress: Progress = no_progress,
    *,
    aux: Path | None = None,
    crew: Crew | None = None,
    resume: bool = False,
    survey_progress: Progress = no_progress,
    only_if_all_open: bool = False,
) -> Processed:
    """The work of `ffsar process` and of `ffsar.process`. Without a `crew`, the settings choose one.

    A file that cannot be used is in the result's errors, and costs the others nothing unless `only_if_all_open`.
    """
    # Before the inputs are surveyed, which can take long.
    others = inputs.region, settings.calibration, settings.coastline_file
    destination = destination.sparing(*inputs.paths, *corrections, *others)
    with ExitStack() as stack:
        stack.callback(remove_unpacked)
        crew = crew or stack.enter_context(Crew(settings))
        # The others are not needed, and Kafka's secrets must reach no worker and no disk.
        needed = [*InputSettings.model_fields, *ProcessingSettings.model_fields]
        settings = Settings.model_construct(**{name: getattr(settings, name) for name in needed})
        if table := open_corrections(corrections, aux):
            warn_of_lacking(table.names, settings, with_models=aux is not None)
        check_calibration(settings)
        selection, coastline = Selection.of(inputs, settings.aperture_s), open_coastline(settings)
        origin = origin_of_run(inputs, selection, settings, table)

        place = stack.enter_context(destination.folder())
        kept = stack.enter_context(kept_work(place, destination, origin, resume=resume))
        folder = stack.enter_context(run_folder(place, crew))
        dispatcher = Dispatcher(crew, Workshop(settings, selection, table, aux, coastline, folder), inputs.paths)
        survey = partial(_survey, dispatcher, kept, survey_progress)
        passes, surveyed = sort_into_passes(*survey_inputs(inputs.paths, settings, selection, survey=survey), selection)
        if not passes or (only_if_all_open and surveyed.errors):
            return Processed(OutputReport(), surveyed)

        destination = destination.sparing(*surveyed.paths, *(table.all_paths if table else ()))
        production = Production(passes, destination, dispatcher, kept, origin, resume=resume)
        _fit_to_passes(crew, production.due_passes)
        with (progress if (bursts := production.cut()) else no_progress)(bursts) as advance:
            written, read = production.run(advance)
        if destination.is_folder:
            warn_of_superseded(passes, destination.path)
    warn_of_gaps(table, read.coverage)
    read = surveyed + read
    if selection and not (written.files or read.resumed_passes or read.errors):
        read += nothing_selected([granule for planned in passes for granule in planned.granules])
    return Processed(written, read)


def _survey(
    dispatcher: Dispatcher, kept: KeptWork, progress: Progress, sources: Sequence[Source]
) -> list[Surveyed | UserError]:
    """In the jobs. A file that an unfinished run has surveyed, and that has not changed, is not opened."""
    crew, workshop = dispatcher.crew, dispatcher.workshop
    found: dict[Source, Surveyed | UserError] = {}
    alike: dict[object, Any] = {}

    def note(source: Source, outcome: Surveyed | UserError) -> None:
        if isinstance(outcome, Surveyed):  # Each would otherwise have its own copy of these.
            granule, names = outcome.granule, outcome.renamable_names
            granule = granule._replace(
                settings=workshop.settings, mission=alike.setdefault(granule.mission, granule.mission)
            )
            outcome = outcome._replace(granule=granule, renamable_names=alike.setdefault(names, names))
        found[source] = outcome

    for source, surveyed in kept.earlier_survey():
        note(source, surveyed)
    due = [source for source in sources if source not in found]
    # Each file is opened twice. A selection reads little of a plain one.
    sizes = {s.path: s.stamp.size_bytes for s in due if s.stamp and (s.member or not workshop.selection)}
    work_s = 2 * len(due) * _OPENING_S + sum(sizes.values()) / _BYTES_PER_SAMPLE / _SAMPLES_PER_S
    crew.fit(work_s, _MOST_SAMPLES * _JOB_BYTES_PER_SAMPLE)

    def then(source: Source, reply: Reply) -> None:
        note(source, reply.value)
        if isinstance(outcome := found[source], Surveyed):
            kept.keep_survey(source, outcome)

    # One zip alone is unpacked once, for the survey and for its parts.
    unpack_into = (crew.scratch or workshop.folder) if crew.executor and len(sources) == 1 else None
    surveys = [
        Task(tasks.survey, (source._replace(unpack_into=unpack_into),), partial(then, source), [source.path], 1)
        for source in due
    ]
    with progress(len(due)) as advance:
        dispatcher.run(surveys + [Task(tasks.load)] * (crew.jobs - len(due)), advance)
    return [found[source] for source in sources]


def _fit_to_passes(crew: Crew, passes: Sequence[Pass]) -> None:
    if instruments := [planned.granules[0].first.instrument for planned in passes]:
        samples = sum(p.length * radar.pulses * radar.samples for p, radar in zip(passes, instruments, strict=True))
        work_s = samples / _SAMPLES_PER_S + sum(len(planned.granules) for planned in passes) * _OPENING_S
        crew.fit(work_s, max(radar.samples for radar in instruments) * _JOB_BYTES_PER_SAMPLE)
