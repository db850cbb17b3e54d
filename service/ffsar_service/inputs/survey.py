"""A first look at each input file: whether it can be used, and when and where its bursts lie."""

import difflib
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from ffsar_schemas import Burst
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.bursts.messages import burst_at
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.orbit import OrbitTally
from ffsar_service.formats.sources import NotAnInputError, Source, each_source, find_sources
from ffsar_service.inputs.echo_checks import EchoFinding, check_echoes
from ffsar_service.inputs.passes import Granule, pieces_of
from ffsar_service.inputs.report import InputReport
from ffsar_service.inputs.selection import ALL_TIME, Selection, merged
from ffsar_service.inputs.timeline import Timeline, read_states, survey_times
from ffsar_service.missions.reader import Reader
from ffsar_service.missions.registry import open_reader
from ffsar_service.option_names import option

EchoCheck: TypeAlias = Literal["full", "brief", "none"]

_UNNAMED = "unnamed"
_PROBE_BURSTS = 32
_NO_ECHO = {"i_counts": b"", "q_counts": b""}

log = logging.getLogger(__name__)


class Surveyed(NamedTuple):
    """A file that can be read."""

    granule: Granule
    renamable_names: frozenset[str]
    takes_calibration_file: bool
    cautions: Sequence[str]


#: Gives what `survey_source` does for each of these.
Survey: TypeAlias = Callable[[Sequence[Source]], Iterable[Surveyed | UserError]]


def survey_source(
    source: Source, settings: InputSettings, selection: Selection | None, echo_check: EchoCheck = "full"
) -> Surveyed | UserError:
    """Its result depends on no other file, so any process can find it."""
    try:
        with open_reader(source, settings) as reader:
            found_as = source._replace(unpack_into=None)
            granule = _survey(reader, found_as, selection, echo_check if settings.check_echoes else "none")
    except UserError as error:  # Without its frames, and what was read in them.
        return (NotAnInputError if isinstance(error, NotAnInputError) else UserError)(str(error))
    # A year has 50,000 granules, so they hold no echoes.
    bare = granule._replace(first=granule.first.model_copy(update=_NO_ECHO))
    return Surveyed(bare, frozenset(reader.renamable_names), reader.takes_calibration_file, reader.cautions)


def survey_inputs(
    paths: Sequence[Path],
    settings: InputSettings,
    selection: Selection | None,
    *,
    as_in_folder: bool = False,
    echo_check: EchoCheck = "full",
    survey: Survey | None = None,
) -> tuple[list[Granule], InputReport]:
    """With `as_in_folder`, a file that is no product is passed over, as it is when its folder is given."""
    echo_check = echo_check if settings.check_echoes else "none"
    faults: dict[Path, list[UserError]] = {path: [] for path in paths}
    listed = {
        path: [*each_source(path, of_path, in_folder=True)] if as_in_folder else find_sources(path, of_path)
        for path, of_path in faults.items()
    }
    # A file that is found under several names is read under the first.
    first_names: dict[object, Source] = {}
    read_as = {
        source: first_names.setdefault((source.path.resolve(), source.member), source)
        for sources in listed.values()
        for source in sources
    }
    distinct = list(first_names.values())
    found = survey(distinct) if survey else (survey_source(each, settings, selection, echo_check) for each in distinct)
    outcomes = dict(zip(distinct, found, strict=True))

    errors: list[UserError] = []
    taken: list[Path] = []
    for path, sources in listed.items():
        errors += faults[path]
        passed_over = []
        for source in sources:
            outcome = outcomes[read_as[source]]
            if isinstance(outcome, NotAnInputError) and (as_in_folder or source.path != path):
                passed_over.append(outcome)
                continue
            errors += [outcome] if isinstance(outcome, UserError) else []
            taken.append(source.path)
        if len(passed_over) == len(sources) and not as_in_folder:
            errors += passed_over[:1]
    sound = [outcome for outcome in outcomes.values() if isinstance(outcome, Surveyed)]
    _warn_of_cautions(sound, settings)
    granules = [surveyed.granule for surveyed in sound]
    if echo_check != "none":
        granules = _without_misread(granules, errors, has_searched=echo_check == "full")
    return granules, InputReport(tuple(map(str, errors)), paths=tuple(taken))


def _warn_of_cautions(files: Sequence[Surveyed], settings: InputSettings) -> None:
    if not files:
        return
    cautioned: dict[str, list[Path]] = {}
    for file in files:
        for caution in file.cautions:
            cautioned.setdefault(caution, []).append(file.granule.source.label)
    for caution, (label, *others) in cautioned.items():
        log.warning("In %s%s, %s", label, f" and {len(others)} more" if others else "", caution)
    if settings.calibration and not any(file.takes_calibration_file for file in files):
        log.warning("%s is not used: only CryoSat-2 needs it, and these files hold their own.", option("calibration"))
    asked = {name for file in files for name in file.renamable_names}
    for name in settings.variable_names.keys() - asked:
        nearest = "".join(f" Did you mean {n}?" for n in difflib.get_close_matches(name, asked, 1, 0.3))
        log.warning("%s has %s, which is not a name that is read.%s", option("variable_names"), name, nearest)


def _without_misread(granules: list[Granule], errors: list[UserError], *, has_searched: bool) -> list[Granule]:
    """Drops the files that failed the echo checks.

    One whose echoes cannot tell the order of I and Q is dropped too, if another of its mission has them swapped.
    """
    orders = {(granule.mission, granule.finding.order) for granule in granules}
    kept, untold = [], []
    for granule in granules:
        label, (fault, order) = granule.source.label, granule.finding
        if fault:
            errors.append(UserError(f"In {label}, {fault} To read it as it is, give {option('check_echoes', False)}."))
        elif order is None and (granule.mission, "swapped") in orders and granule.selected:
            errors.append(UserError(f"{label} is left out too, since it may need the same {option('iq_order')}."))
        else:
            kept.append(granule)
            if granule.selected and (granule.mission, "right") not in orders:
                untold.append(label)
    if untold and has_searched:
        log.warning("The echoes of %s are too few or too dark to confirm the order of I and Q.", untold[0])
    return kept


def _survey(reader: Reader, source: Source, selection: Selection | None, echo_check: EchoCheck) -> Granule:
    timeline = survey_times(reader)
    selected = selection.spans(reader, timeline.runs) if selection else [ALL_TIME]
    pieces = pieces_of(timeline, merged(selected, selection.margin_ns if selection else 0))
    stretches = [piece.rows(reader) for piece in pieces]
    # A file may begin with minutes of fill, which a selection has no need to read through.
    likely = [run.rows[:_PROBE_BURSTS] for run in timeline.runs[:1]] + stretches if selection else []
    first = _first_usable(reader, timeline, source.label, likely)
    described = reader.settings, reader.mission, reader.baseline, reader.calibration
    granule = Granule(source, *described, first, timeline, EchoFinding(), selected)
    orbit_names = _check_orbit(reader, stretches, source.label)
    finding = EchoFinding() if echo_check == "none" else check_echoes(reader, stretches, briefly=echo_check == "brief")
    return granule._replace(finding=finding, orbit_names=orbit_names)


def _check_orbit(reader: Reader, stretches: Sequence[range], label: Path) -> list[str]:
    """Refuses a precise orbit that does not suit these rows, or else adds a caution. Gives the files that they use."""
    if reader.precise_orbit is None or not any(stretches):
        return []
    tally = OrbitTally(reader.precise_orbit)
    for rows in stretches:
        for chunk, states in enumerate(read_states(reader, rows)):
            if len(new := states[1:] if chunk else states):
                tally.add(new["time_ns"], reader.precise_orbit.at(new["time_ns"], new["position_m"]))
    reader.cautions.append(tally.verdict(label, "bursts"))
    return list(tally.names)


def _first_usable(reader: Reader, timeline: Timeline, label: Path, likely: Sequence[range]) -> Burst:
    """Of the likely rows, or else of all. If there is none, the error counts the bursts by why they cannot be used.

    On the product's orbit, so that a pass has the same name with a precise one, whatever that covers.
    """
    for rows in likely:
        for read in reader.read(_UNNAMED, rows, _PROBE_BURSTS, on_own_orbit=True):
            if isinstance(read, BurstBlock):
                return burst_at(read, 0)
    counts, details = Counter[str](), dict[str, str]()
    for run in timeline.runs:
        for read in reader.read(_UNNAMED, run.rows, _PROBE_BURSTS, on_own_orbit=True):
            if isinstance(read, BurstBlock):
                return burst_at(read, 0)
            counts[read.cause] += len(read.times_ns)
            details.setdefault(read.cause, read.detail and f", first {read.detail}")
    counts += timeline.left_out
    causes = "; ".join(
        f"{count} with {reader.explain(cause)}{details.get(cause, '')}" for cause, count in counts.items()
    )
    raise UserError(f"{label} has no usable echo among its {reader.length} bursts ({causes or 'empty'}).")
