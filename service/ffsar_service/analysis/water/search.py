"""Finds bodies of water in raw passes and in stored waveforms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from ffsar_kernels.constants import SECOND_NS
from ffsar_schemas import PassStart
from ffsar_service.analysis.water.pass_search import Findings, PassSearch, Sought
from ffsar_service.batch.pass_records import pass_records
from ffsar_service.batch.threads import batch_engine
from ffsar_service.config import FocusingSettings, InputSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import open_netcdf
from ffsar_service.formats.sources import Source, find_sources, is_binary_product
from ffsar_service.inputs import InputReport, Pass, PassReading
from ffsar_service.inputs.selection import Selection, merged
from ffsar_service.inputs.stored_waveforms import stored_outputs
from ffsar_service.missions.smap import has_waveforms, is_smap
from ffsar_service.output.reader import is_records_file
from ffsar_service.records.columns import Records
from ffsar_service.stream.engine import Publication

#: A record every 5 m, as in the paper.
POSTING_RATE_HZ = 1280
#: A record every 21 m: four from one ghost to the next.
LEAST_POSTING_RATE_HZ = 320
_FULLY_FOCUSED = ("fast", "exact", "smap")
_MOST_PASSES_IN_TURN = 16


def focusing_for_water(given: Settings) -> Settings:
    """The given settings of input and focusing. A file of settings may hold others, for other commands."""
    names = {*InputSettings.model_fields, *FocusingSettings.model_fields, "threads"} & given.model_fields_set
    # Compensation spreads a ghost evenly over its heights, so less of it lies on a neighbour's echo.
    values: dict[str, Any] = {"posting_rate_hz": POSTING_RATE_HZ, "antenna_compensation": True}
    values |= {name: getattr(given, name) for name in names}
    # The records' own heights are not used, so they get the cheapest retracker.
    settings = Settings(**values | {"retracker": "peak"})
    if fault := _unfit(settings.method, settings.posting_rate_hz):
        raise UserError(f"The settings ask for {fault}. Give --method fast --posting-rate {POSTING_RATE_HZ}.")
    return settings


def _unfit(method: str, posting_rate_hz: int) -> str | None:
    if method not in _FULLY_FOCUSED:
        return f"{method} waveforms, and water needs fully focused ones"
    if posting_rate_hz < LEAST_POSTING_RATE_HZ:
        return (
            f"{posting_rate_hz} waveforms a second, and telling water from its ghosts needs "
            f"at least {LEAST_POSTING_RATE_HZ}"
        )
    return None


def sort_inputs(paths: Sequence[Path]) -> tuple[list[Path], list[Path], InputReport]:
    """The paths to read raw echoes from, and the files of stored waveforms. Their readers report each file's fault."""
    raw, stored, report = [], dict[Path, Path](), InputReport()
    for path in paths:
        errors: list[UserError] = []
        kinds = {source.path: _kind_of(source) for source in find_sources(path, errors)}
        if "other" in kinds.values() or "waveforms" not in kinds.values():
            # A folder with raw passes in it may hold what was made of them too, and that is passed over.
            raw.append(path)
        else:
            stored |= {file.resolve(): file for file in kinds}
            report += InputReport.of_errors(*errors)
    return raw, list(stored.values()), report


def _kind_of(source: Source) -> Literal["waveforms", "other", "unreadable"]:
    try:
        if source.member or is_binary_product(source.path):
            return "other"
        with open_netcdf(source.path) as dataset:
            is_stored = is_records_file(dataset) or (is_smap(dataset) and has_waveforms(dataset))
    except UserError:
        return "unreadable"
    return "waveforms" if is_stored else "other"


def search_passes(
    passes: Sequence[Pass], settings: Settings, sought: Sought, into: Findings, advance: Callable[[int], None]
) -> InputReport:
    """Plan the passes with twice the context more aperture, so that the ghosts around a selection are read too."""
    report, context_ns = InputReport(), round(sought.context_s * SECOND_NS)
    with batch_engine(settings) as engine:
        for planned in passes:
            granules = [granule._replace(selected=merged(granule.selected, context_ns)) for granule in planned.granules]
            reading = PassReading(planned._replace(granules=granules, selection=None), advance)
            into.add(_search(pass_records(reading, settings, engine), None, sought, planned.selection)[0])
            report += reading.report()
    return report


def search_files(
    paths: Sequence[Path], sought: Sought, selection: Selection | None, into: Findings, advance: Callable[[int], None]
) -> InputReport:
    """Find water in files of stored waveforms. A file that cannot be used goes into the report, and is skipped."""
    errors, whole, unselected = [], 0, 0
    for path in paths:
        try:
            findings, is_selected = _search(_stored(path, advance), path.name, sought, selection)
            if not findings.runs:
                raise UserError(f"{path} holds no record.")
        except UserError as error:
            errors.append(str(error))
            continue
        if findings.crossings or (is_selected and not sought.waters):
            into.add(findings)
            whole += 1
        else:
            unselected += 1
    return InputReport(tuple(errors), whole_files=whole, unselected_files=unselected, paths=tuple(paths))


def _stored(path: Path, advance: Callable[[int], None]) -> Iterator[Publication]:
    latest_ns: dict[str, int] = {}
    with open_netcdf(path) as dataset:
        for output in stored_outputs(dataset, path):
            if isinstance(output, Records):
                if fault := _unfit(output.focusing.method, output.focusing.posting_rate_hz):
                    raise UserError(
                        f"{path} holds {fault}. Give the L1A file, or process it with --posting-rate {POSTING_RATE_HZ}."
                    )
                first_ns, last_ns = output.columns["time_tai_ns"][[0, -1]].tolist()
                if first_ns < latest_ns.get(output.origin.pass_id, first_ns):
                    raise UserError(
                        f"{path} has records that repeat or are out of order. Sort them by time, once each."
                    )
                latest_ns[output.origin.pass_id] = last_ns
                advance(len(output.columns))
            yield output


def _search(
    outputs: Iterable[Publication], source: str | None, sought: Sought, selection: Selection | None
) -> tuple[Findings, bool]:
    """Also whether any record lay in the selection. A file exported from Kafka may interleave several passes."""
    sources: dict[str, str] = {}
    searches: dict[str, PassSearch] = {}
    is_selected = selection is None
    for output in outputs:
        if isinstance(output, PassStart):
            sources[output.pass_id] = output.source
        elif isinstance(output, Records):
            pass_id = output.origin.pass_id
            search = searches.pop(pass_id, None) or PassSearch(source or sources.get(pass_id, ""), sought, selection)
            if len(searches) >= _MOST_PASSES_IN_TURN:
                list(searches.values())[-_MOST_PASSES_IN_TURN].end_run()  # The one that has been silent longest.
            searches[pass_id] = search
            for cell in output.cells():
                search.add(cell)
            is_selected = is_selected or bool(selection and selection.holds(output.columns).any())
    findings = Findings()
    for search in searches.values():
        findings.add(search.finish())
    return findings, is_selected
