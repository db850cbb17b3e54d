"""The steps of `process` that a job can do. Each returns what it found, and writes only to drafts of its own."""

import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ffsar_service.batch.jobs.workshop import Workshop
from ffsar_service.batch.parts import joined_outputs
from ffsar_service.batch.pass_records import Output, pass_records
from ffsar_service.batch.resume.receipts import Receipt, append_receipt, receipt_for
from ffsar_service.batch.threads import batch_engine
from ffsar_service.config import Settings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import Source
from ffsar_service.inputs import InputReport, Pass, PassReading
from ffsar_service.inputs.survey import Surveyed, survey_source
from ffsar_service.output.destination import Destination
from ffsar_service.output.report import OutputReport
from ffsar_service.output.writer import RecordWriter


class OutputFile(NamedTuple):
    """A file that is to be made."""

    #: Where it will go, and its format.
    destination: Destination
    #: Its further global attributes.
    provenance: Mapping[str, str]
    #: A digest of all that it is made from.
    origin: str


class Drafted(NamedTuple):
    #: None if there is no record, or no input was read whole.
    draft: Path | None
    written: OutputReport
    read: InputReport
    #: None if an input failed.
    receipt: Receipt | None = None


def load(_: Workshop) -> None:
    """Nothing but what each job does before its first task."""


def survey(workshop: Workshop, source: Source) -> Surveyed | UserError:
    return survey_source(source, workshop.settings, workshop.selection)


def is_intact(_: Workshop, path: Path, receipt: Receipt) -> bool:
    return receipt.matches(path)


def make_part(workshop: Workshop, part: Pass, origin: str) -> tuple[Path, InputReport]:
    """Gives a file of pickles, for `draft_from_parts`."""
    reading, draft = PassReading(workshop.equipped(part), workshop.advance), workshop.new_draft()
    with closing(_outputs(reading, workshop.settings)) as outputs:
        try:
            with draft.open("wb") as file:
                for output in chain(outputs, [None]):
                    pickle.dump(output, file, pickle.HIGHEST_PROTOCOL)
            append_receipt(draft, receipt_for(draft, origin))
        except OSError as error:
            raise UserError(f"Cannot write into {workshop.folder.parents[1]}: {error.strerror}.") from error
    return draft, reading.report()


def draft_from_pass(workshop: Workshop, planned: Pass, file: OutputFile) -> Drafted:
    reading = PassReading(workshop.equipped(planned), workshop.advance)
    with closing(_outputs(reading, workshop.settings)) as outputs:
        return _draft(workshop, outputs, reading.report, file)


def draft_from_parts(
    workshop: Workshop, of_passes: Sequence[tuple[Sequence[Pass], Sequence[Path]]], read: InputReport, file: OutputFile
) -> Drafted:
    def outputs() -> Iterator[Output]:
        for parts, paths in of_passes:
            for output in joined_outputs([*map(workshop.equipped, parts)], map(_unpickled, paths)):
                workshop.advance(0)
                yield output

    return _draft(workshop, outputs(), lambda: read, file)


def _outputs(reading: PassReading, settings: Settings) -> Generator[Output, None, None]:
    with batch_engine(settings) as engine:
        yield from pass_records(reading, settings, engine)


def _unpickled(path: Path) -> Iterator[Output]:
    with path.open("rb") as file:
        while (output := pickle.load(file)) is not None:
            yield output


def _draft(
    workshop: Workshop, outputs: Iterable[Output], report: Callable[[], InputReport], file: OutputFile
) -> Drafted:
    draft, written = workshop.new_draft(), OutputReport()
    try:
        with RecordWriter(file.destination._replace(path=draft)) as writer:
            for output in outputs:
                writer.add(output)
                written.note(output)
            if not ((read := report()).whole_files and writer.finish(file.provenance)):
                return Drafted(None, OutputReport(), read)
        receipt = None if read.errors else receipt_for(draft, file.origin)
        if receipt and not file.destination.is_table:
            append_receipt(draft, receipt)
    except OSError as error:
        raise UserError(f"Cannot write {file.destination.path}: {error.strerror}.") from error
    except UserError as error:
        raise UserError(str(error).replace(str(draft), str(file.destination.path))) from error
    return Drafted(draft, written, read, receipt)
