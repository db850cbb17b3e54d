"""A first look at each input file: whether it can be used, and when and where its bursts lie."""

import difflib
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypeAlias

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

log = logging.getLogger(__name__)


def survey_inputs(
    paths: Sequence[Path],
    settings: InputSettings,
    selection: Selection | None,
    *,
    as_in_folder: bool = False,
    echo_check: EchoCheck = "full",
) -> tuple[list[Granule], InputReport]:
    """With `as_in_folder`, a file that is no product is passed over, as it is when its folder is given."""
    echo_check = echo_check if settings.check_echoes else "none"
    granules, seen, asked, takes_calibration = [], set(), set[str](), False
    cautioned: dict[str, list[Path]] = {}
    errors: list[UserError] = []
    taken: list[Path] = []
    for path in dict.fromkeys(paths):
        sources, passed_over = (
            [*each_source(path, errors, in_folder=True)] if as_in_folder else find_sources(path, errors),
            [],
        )
        for source in sources:
            try:
                if (identity := (source.path.resolve(), source.member)) not in seen:
                    with open_reader(source, settings) as reader:
                        granules.append(_survey(reader, source, selection, echo_check))
                    asked |= reader.renamable_names
                    takes_calibration |= reader.takes_calibration_file
                    for caution in reader.cautions:
                        cautioned.setdefault(caution, []).append(source.label)
                    seen.add(identity)
            except UserError as error:
                if isinstance(error, NotAnInputError) and (as_in_folder or source.path != path):
                    passed_over.append(error)
                    continue
                errors.append(error)
            taken.append(source.path)
        if len(passed_over) == len(sources) and not as_in_folder:
            errors += passed_over[:1]
    for caution, (label, *others) in cautioned.items():
        log.warning("In %s%s, %s", label, f" and {len(others)} more" if others else "", caution)
    if granules:
        if settings.calibration and not takes_calibration:
            log.warning(
                "%s is not used: only CryoSat-2 needs it, and these files hold their own.", option("calibration")
            )
        for name in settings.variable_names.keys() - asked:
            nearest = "".join(f" Did you mean {n}?" for n in difflib.get_close_matches(name, asked, 1, 0.3))
            log.warning("%s has %s, which is not a name that is read.%s", option("variable_names"), name, nearest)
    if echo_check != "none":
        granules = _without_misread(granules, errors, has_searched=echo_check == "full")
    return granules, InputReport(tuple(map(str, errors)), paths=tuple(taken))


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
