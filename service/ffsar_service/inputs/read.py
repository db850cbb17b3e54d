"""Reads a pass as one run of bursts in order of time."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ffsar_service.auxiliary.corrections import PassCorrections
from ffsar_service.errors import UserError
from ffsar_service.formats.times import Times
from ffsar_service.inputs.merging import Blocks, Feed, each_once
from ffsar_service.inputs.passes import Granule, Pass, Piece, full_name
from ffsar_service.inputs.report import InputReport
from ffsar_service.missions.reader import Reader, SkippedBursts
from ffsar_service.missions.registry import open_reader


class PassReading:
    """Iterate over it once, for a pass's bursts in order of time. Then `report` says what that came across.

    A file is opened when its first burst is due. Where files overlap, one makes up for what the other lacks.
    Of a part of a pass it counts only the share, but reads from `read_from_ns` on, for as long as it is asked to.
    """

    def __init__(self, planned: Pass, advance: Callable[[int], None] = lambda _: None) -> None:
        """`advance` is told of the bursts as they are read."""
        self.planned, self._advance, self._untold = planned, advance, planned.length
        table, satellite = planned.corrections, planned.granules[0].first.satellite
        self._corrections = PassCorrections(table, planned.pass_id, satellite, planned.share.holds) if table else None
        self._of_files, self._skipped, self._repeated = InputReport(), Counter[str](), 0

    def __iter__(self) -> Blocks:
        planned = self.planned
        feeds = [
            Feed(pieces[0].first_ns, self._read_granule(granule, pieces))
            for granule in planned.granules
            if (pieces := granule.pieces(planned.spans)) and _last_ns(pieces) >= planned.read_from_ns
        ]
        if planned.lacks_from_ns is not None:
            feeds.append(Feed(planned.lacks_from_ns, self._note_lack()))
        blocks = each_once(feeds, self._note_repeated)
        try:
            yield from self._corrections.attach(blocks) if self._corrections else blocks
        finally:
            blocks.close()
            self._tell(self._untold)

    def report(self) -> InputReport:
        coverage = (self._corrections.coverage(),) if self._corrections else ()
        return InputReport(skipped=+self._skipped, repeated=self._repeated, coverage=coverage) + self._of_files

    def _read_granule(self, granule: Granule, pieces: list[Piece]) -> Blocks:
        planned, skipped = self.planned, Counter[str]()
        try:
            with open_reader(granule.source, granule.settings) as reader:
                satellite = full_name(reader.satellite, granule.first.satellite)
                feeds = [Feed(piece.first_ns, self._read_piece(reader, piece, skipped)) for piece in pieces]
                for block in each_once(feeds, self._note_repeated):
                    yield block.with_header(satellite=satellite)
            if planned.share.holds(_last_ns(pieces)):
                skipped.update({} if planned.selection else granule.timeline.left_out)
                self._of_files += InputReport(whole_files=1)
        except UserError as error:
            self._of_files += InputReport.of_errors(error)
            skipped.clear()
        finally:
            self._skipped += skipped

    def _note_lack(self) -> Blocks:
        self._of_files += InputReport(errors=(f"A part of {self.planned.pass_id} found no seam within its granules.",))
        yield from ()

    def _read_piece(self, reader: Reader, piece: Piece, skipped: Counter[str]) -> Blocks:
        planned = self.planned
        rows = piece._replace(first_ns=max(piece.first_ns, planned.read_from_ns)).rows(reader)
        for read in reader.read(planned.pass_id, rows, coastline=planned.coastline):
            if isinstance(read, SkippedBursts):
                skipped[read.cause] += self._in_share(np.maximum(read.times_ns, piece.first_ns))
            else:
                self._tell(self._in_share(read.times_ns))
                yield read

    def _in_share(self, times_ns: Times) -> int:
        return int(np.count_nonzero(self.planned.share.holds(times_ns)))

    def _note_repeated(self, times_ns: Times) -> None:
        self._repeated += self._in_share(times_ns)

    def _tell(self, bursts: int) -> None:
        bursts = min(bursts, self._untold)
        self._untold -= bursts
        self._advance(bursts)


def _last_ns(pieces: list[Piece]) -> int:
    return max(piece.last_ns for piece in pieces)
