"""From planned passes to files: which tasks that takes, and what becomes of their results.

A pass that has a file of its own, and is not cut, is one task. Any other goes by way of parts, which are kept until
a further task has drafted the file from them. Only this process puts a draft in its place.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ffsar_service.batch import tasks
from ffsar_service.batch.cutting import light_parts, part_counts, sources_of
from ffsar_service.batch.jobs.dispatch import Dispatcher, Task
from ffsar_service.batch.jobs.worker import Reply
from ffsar_service.batch.jobs.workshop import bare
from ffsar_service.batch.parts import joined_reports
from ffsar_service.batch.resume.kept import KeptPart, KeptWork, PartName
from ffsar_service.batch.resume.origins import digest_of, origin_of_pass
from ffsar_service.batch.resume.receipts import find_receipt, receipt_beside
from ffsar_service.batch.tasks import Drafted, OutputFile
from ffsar_service.config import InputSettings, Settings
from ffsar_service.formats.sources import Source, shared_copy
from ffsar_service.inputs import InputReport, Pass
from ffsar_service.output.atomic import put_in_place, replacing
from ffsar_service.output.destination import Destination
from ffsar_service.output.report import OutputReport
from ffsar_service.output.writer import input_files


class Processed(NamedTuple):
    written: OutputReport
    read: InputReport


@dataclass(eq=False)
class _PassWork:
    planned: Pass
    origin: str
    #: Into how many parts `split_pass` is asked to cut it.
    count: int = 1
    cuts: list[Pass] = field(default_factory=list)
    #: By their places among those: the parts that are finished, and those that are not.
    parts: dict[int, KeptPart] = field(default_factory=dict)
    due: set[int] = field(default_factory=set)
    #: Once it is finished.
    read: InputReport | None = None

    @property
    def paths(self) -> list[Path]:
        return [self.parts[number].path for number in sorted(self.parts)]


@dataclass(eq=False)
class _FileWork:
    file: OutputFile
    passes: list[_PassWork]
    is_skipped: bool = False
    drafted: Drafted | None = None
    #: How many of its passes are still to be finished.
    unfinished: int = 0


class Production:
    def __init__(
        self,
        passes: Sequence[Pass],
        destination: Destination,
        dispatcher: Dispatcher,
        kept: KeptWork,
        origin: str,
        *,
        resume: bool,
    ) -> None:
        """With `resume`, it checks at once what an earlier run has left."""
        self._dispatcher, self._kept, self._resume, self._destination = dispatcher, kept, resume, destination
        works = [_PassWork(bare(planned), origin_of_pass(origin, planned)) for planned in passes]
        groups = [[work] for work in works] if destination.is_folder else [works]
        files = destination.of_passes(p.pass_id for p in passes) if destination.is_folder else [destination]
        self._files = [self._file_work(file, group) for file, group in zip(files, groups, strict=True)]
        if resume:
            dispatcher.run(self._checks_of_files())
            dispatcher.run(self._checks_of_parts())
        self._unzipped = Counter[Source]()

    @property
    def due_passes(self) -> list[Pass]:
        return [work.planned for work in self._open_passes()]

    def cut(self) -> int:
        """Cut the passes for the crew as it is now. Returns the number of bursts that are to be read."""
        works, crew, workshop = self._open_passes(), self._dispatcher.crew, self._dispatcher.workshop
        counts = part_counts([work.planned for work in works], crew.jobs) if crew.executor else [1] * len(works)
        for work, count in zip(works, counts, strict=True):
            work.count = work.count if work.parts else count  # An earlier run's parts must fit.
            work.cuts = [
                bare(part) for part in light_parts(workshop.equipped(work.planned), work.count, workshop.settings)
            ]
            work.due = {number for number in range(len(work.cuts)) if number not in work.parts}
            if len(work.cuts) > 1:
                self._unzipped.update(source for number in work.due for source in _zipped(work.cuts[number]))
        return sum(work.cuts[number].length for work in works for number in work.due)

    def run(self, advance: Callable[[int], None]) -> Processed:
        skipped = sum(len(file.passes) for file in self._files if file.is_skipped)
        skipped += sum(not work.due for work in self._open_passes())
        self._dispatcher.run(self._tasks(), advance)
        written, drafts = OutputReport(), [file.drafted for file in self._files if file.drafted]
        for drafted in drafts:
            written.files += drafted.written.files
            written.ends += drafted.written.ends
            written.records_by_flags += drafted.written.records_by_flags
        read = InputReport.total(drafted.read for drafted in drafts)
        return Processed(written, read + InputReport(resumed_passes=skipped))

    def _file_work(self, destination: Destination, works: list[_PassWork]) -> _FileWork:
        workshop, passes = self._dispatcher.workshop, [work.planned for work in works]
        attributes = provenance([workshop.equipped(planned) for planned in passes], workshop.settings)
        origin = digest_of([work.origin for work in works], destination.is_table, destination.one_hertz)
        return _FileWork(OutputFile(destination._replace(inputs=()), attributes, origin), works, unfinished=len(works))

    def _open_passes(self) -> list[_PassWork]:
        return [work for file in self._files if not file.is_skipped for work in file.passes]

    def _checks_of_files(self) -> Iterator[Task]:
        for work in self._files:
            path, is_table = work.file.destination.path, work.file.destination.is_table
            if receipt := find_receipt(receipt_beside(path) if is_table else path, work.file.origin):
                yield Task(tasks.is_intact, (path.absolute(), receipt), partial(self._file_checked, work))

    def _file_checked(self, work: _FileWork, reply: Reply) -> None:
        work.is_skipped = reply.value

    def _checks_of_parts(self) -> Iterator[Task]:
        earlier = self._kept.earlier_parts()
        for work in self._open_passes():
            for part in (found := earlier.get(work.origin, [])):
                if part.name.of == found[-1].name.of and (receipt := find_receipt(part.path, work.origin)):
                    yield Task(
                        tasks.is_intact, (part.path.absolute(), receipt), partial(self._part_checked, work, part)
                    )

    def _part_checked(self, work: _PassWork, part: KeptPart, reply: Reply) -> None:
        if reply.value:
            work.count, work.parts[part.name.number] = part.name.of, self._kept.keep_part(part)

    def _tasks(self) -> Iterator[Task]:
        for file in self._files:
            for work in () if file.is_skipped else file.passes:
                for number in sorted(work.parts):
                    self._dispatcher.say(work.parts[number].log)
                if work.due:
                    yield from (self._part(file, work, number) for number in sorted(work.due))
                else:
                    yield from self._after_parts(file, work)

    def _part(self, file: _FileWork, work: _PassWork, number: int) -> Task:
        part = work.cuts[number]
        paths = [source.path for source in sources_of(part)]
        if len(work.cuts) == len(file.passes) == 1:
            return Task(tasks.draft_from_pass, (part, file.file), partial(self._drafted, file), paths, part.length)
        folder = self._dispatcher.crew.scratch or self._dispatcher.workshop.folder
        shared = {source: source._replace(unpack_into=folder) for source in _zipped(part) if len(work.cuts) > 1}
        granules = [granule._replace(source=shared.get(granule.source, granule.source)) for granule in part.granules]

        def then(reply: Reply) -> list[Task]:
            for source, unpacked in shared.items():
                self._unzipped[source] -= 1
                if not self._unzipped[source]:
                    shared_copy(unpacked).unlink(missing_ok=True)
            draft, read = reply.value
            made = KeptPart(PartName(work.origin, number, work.count), draft, read, reply.log)
            work.parts[number] = made if read.errors else self._kept.keep_part(made)
            work.due.remove(number)
            return [] if work.due else self._after_parts(file, work)

        return Task(tasks.make_part, (part._replace(granules=granules), work.origin), then, paths, part.length)

    def _after_parts(self, file: _FileWork, work: _PassWork) -> list[Task]:
        reports = [work.parts[number].read for number in sorted(work.parts)]
        work.read = joined_reports(reports)
        if work.read is None:  # A file failed, or a part found no seam. Only the whole pass shows what counts.
            _remove_parts(work)
            work.count, work.cuts, work.due = 1, [work.planned], {0}
            return [self._part(file, work, 0)._replace(bursts=0)]
        file.unfinished -= 1
        if file.unfinished:
            return []
        read = InputReport.total(work.read for work in file.passes if work.read)
        arguments = [(work.cuts, work.paths) for work in file.passes], read, file.file
        return [Task(tasks.draft_from_parts, arguments, partial(self._drafted, file))]

    def _drafted(self, work: _FileWork, reply: Reply) -> None:
        work.drafted = drafted = reply.value
        if drafted.draft:
            path = work.file.destination.path
            put_in_place(drafted.draft, path)
            drafted.written.files.append(path)
            if work.file.destination.is_table and self._resume and drafted.receipt:
                with replacing(receipt_beside(path)) as draft:
                    draft.write_bytes(drafted.receipt.line)
        for of_pass in work.passes:
            _remove_parts(of_pass)


def provenance(passes: Sequence[Pass], settings: Settings) -> dict[str, str]:
    """What a file knows of its origin beyond what the messages tell."""
    paths = [granule.source.label for planned in passes for granule in planned.granules]
    paths += passes[0].corrections.paths if passes[0].corrections else ()
    reading = settings.model_dump(include=set(InputSettings.model_fields))
    orbits = dict.fromkeys(name for planned in passes for granule in planned.granules for name in granule.orbit_names)
    named = {"orbit_source": ", ".join(orbits)} if orbits else {}
    return input_files(paths) | {"input_settings": json.dumps(reading, default=str)} | named


def _zipped(part: Pass) -> list[Source]:
    return [source for source in sources_of(part) if source.member]


def _remove_parts(work: _PassWork) -> None:
    while work.parts:
        work.parts.popitem()[1].path.unlink(missing_ok=True)
