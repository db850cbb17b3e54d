"""Files to files: focusing L1A products, and retracking stored waveforms."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from ffsar_kernels.focus.aperture import echo_setup
from ffsar_kernels.focus.options import CELL_NS
from ffsar_schemas import Burst, EndMarker, PassEnd, PassStart, encode
from ffsar_service import __version__
from ffsar_service.config import RetrackingSettings, Settings, hash_settings
from ffsar_service.errors import UserError
from ffsar_service.missions.passes import InputReport, Pass, nothing_selected, read_pass
from ffsar_service.missions.product import ProductFile, open_netcdf
from ffsar_service.missions.selection import Selection, merged
from ffsar_service.missions.smap import is_smap, read_smap
from ffsar_service.missions.sources import has_raw_echoes
from ffsar_service.output.reader import is_records_file, read_records
from ffsar_service.output.writer import Destination, RecordWriter
from ffsar_service.runner.threads import compute_threads
from ffsar_service.stream.checkpoint import MOST_GAPS
from ffsar_service.stream.engine import Engine, Output, run_in_turn
from ffsar_service.stream.events import CellJob, Event
from ffsar_service.stream.processor import Processor
from ffsar_service.stream.records import Records, kernel_inputs, retrack_records

_BATCH_BURSTS = 32


@dataclass
class OutputReport:
    """What was written."""

    files: list[Path] = field(default_factory=list)
    records_by_flags: Counter[int] = field(default_factory=Counter)
    ends: list[PassEnd] = field(default_factory=list)

    def note(self, output: PassStart | Records | PassEnd) -> None:
        if isinstance(output, Records):
            self.records_by_flags.update(output.columns["flags"].tolist())
        elif isinstance(output, PassEnd):
            self.ends.append(output)


def process_passes(
    passes: Sequence[Pass],
    destination: Destination,
    settings: Settings,
    inputs: InputReport,
    advance: Callable[[int], None],
    *,
    as_messages: bool = False,
) -> OutputReport:
    """With `as_messages`, each burst goes through its wire form, as it would over Kafka.

    A file that fails halfway is reported in `inputs`. An output is written if any of its inputs was read whole.
    """
    report = OutputReport()
    with compute_threads(settings.threads) as run, RecordWriter(destination) as writer:
        engine = Engine(settings, run if settings.threads > 1 else run_in_turn)
        for of_file in [[one] for one in passes] if destination.is_folder else [passes]:
            whole_before = inputs.whole_files
            for one in of_file:
                outputs = engine.realise(_events(one, settings, read_pass(one, inputs, advance), as_messages))
                for output in _selected(outputs, one.selection) if one.selection else outputs:
                    if isinstance(output, PassStart | Records | PassEnd):
                        writer.add(output)
                        report.note(output)
            if inputs.whole_files > whole_before:
                report.files += writer.finish()
            writer.discard()
    if not (report.files or inputs.errors) and any(one.selection for one in passes):
        inputs.errors.append(nothing_selected([granule for one in passes for granule in one.granules]))
    return report


def _events(one: Pass, settings: Settings, bursts: Iterator[Burst], as_messages: bool) -> Iterator[Event]:
    """Each span runs as a pass of its own, so that what lies between two is not counted as a gap."""
    starts_ns = [span.first_ns for span in one.spans]
    wanted = merged((span for granule in one.granules for span in granule.selected), CELL_NS)
    edges_ns = [edge_ns for span in wanted for edge_ns in span]
    for _, of_span in groupby(bursts, lambda burst: bisect_right(starts_ns, burst.time_tai_ns)):
        for event in _run(Processor(settings), of_span, one.pass_id, as_messages):
            if not isinstance(event, CellJob) or bisect_right(edges_ns, event.cell * CELL_NS) % 2:
                yield event


def _run(processor: Processor, bursts: Iterator[Burst], pass_id: str, as_messages: bool) -> Iterator[Event]:
    while batch := list(islice(bursts, _BATCH_BURSTS)):
        for burst in batch:
            if as_messages:
                processor.receive(processor.frontier, 0, encode(burst))
            else:
                processor.accept(burst)
        yield from processor.take()[0]
    processor.accept(EndMarker(pass_id=pass_id))
    yield from processor.take()[0]


def _selected(outputs: Iterable[Output], selection: Selection) -> Iterator[Output]:
    """One pass's selected records, between one start and one end for all its spans. Nothing, if there is none."""
    start, ends, records = None, [], 0
    for output in outputs:
        if isinstance(output, PassStart):
            start = start or output
        elif isinstance(output, PassEnd):
            ends.append(output)
        elif isinstance(output, Records) and (inside := selection.holds(output.columns)).any():
            if start and not records:
                yield start
            records += int(inside.sum())
            yield replace(output, columns=output.columns[inside], power=output.power[inside])
    if records:
        gaps = sorted((gap for end in ends for gap in end.gaps), key=lambda gap: gap.start_tai_ns - gap.end_tai_ns)
        totals = {
            "records": records,
            "bursts": {outcome: sum(end.bursts[outcome] for end in ends) for outcome in ends[0].bursts},
            "missing_bursts": sum(end.missing_bursts for end in ends),
            "gap_count": sum(end.gap_count for end in ends),
            "gaps": tuple(sorted(gaps[:MOST_GAPS], key=lambda gap: gap.start_tai_ns)),
        }
        yield ends[-1].model_copy(update=totals)


def retrack_file(
    path: Path, destination: Destination, settings: RetrackingSettings, advance: Callable[[int], None]
) -> OutputReport:
    """The output's settings are the stored ones, with those of retracking replaced."""
    report = OutputReport()
    retracking = settings.model_dump(include=set(RetrackingSettings.model_fields))
    new_hashes: dict[str, str] = {}
    with open_netcdf(path) as dataset, RecordWriter(destination) as writer:
        if not (is_records_file(dataset) or is_smap(dataset)):
            advice = " For raw echoes, use `ffsar process`." if has_raw_echoes(ProductFile(dataset, path, {})) else ""
            raise UserError(f"{path} holds no waveforms of ffsar or of SMAP, the only ones that are retracked.{advice}")
        for output in (read_records if is_records_file(dataset) else read_smap)(dataset, path):
            stored_hash = (output.origin if isinstance(output, Records) else output).settings_hash
            changes: dict[str, Any] = {"software_version": __version__}
            if isinstance(output, PassStart):
                changes["settings"] = output.settings | retracking
                new_hashes[stored_hash] = hash_settings(changes["settings"])
            if stored_hash not in new_hashes:  # Its pass_start was lost to retention.
                new_hashes[stored_hash] = hash_settings({"stored": stored_hash} | retracking)
            changes["settings_hash"] = new_hashes[stored_hash]
            if isinstance(output, Records):
                output = replace(output, origin=output.origin._replace(**changes))
                setup = echo_setup(*kernel_inputs(output.instrument, output.focusing), output.viewing)
                retrack_records(output, setup, settings)
                report.note(output)
                advance(len(output.columns))
            else:
                output = output.model_copy(update=changes)
            writer.add(output)
        if not writer.records:
            raise UserError(f"{path} holds no record.")
        report.files = writer.finish()
    return report
