"""The granules in the watched folders: those that wait to be sent, those that can lend margins, and the bad files."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import each_source, on_disk
from ffsar_service.formats.unchanged import stamp_of
from ffsar_service.inputs.passes import Granule
from ffsar_service.inputs.selection import Selection, TimeSpan
from ffsar_service.inputs.survey import EchoCheck, survey_inputs
from ffsar_service.monitoring.ingest_metrics import IngestMetrics
from ffsar_service.operations.ingest.canary import survives_opening
from ffsar_service.operations.ingest.ledger import Ledger, TakenFile
from ffsar_service.operations.ingest.watch import Watcher
from ffsar_service.scratch import plainly_named

# A copy may have paused, so a fault is reported only once it has lasted this long.
_LONGEST_REPRIEVE_S = 10.0
# The fault may have been the disk's, or the network's.
_FIRST_RETRY_S, _LONGEST_RETRY_S = 60.0, 3600.0
_SURVEYS_KEPT = 64

log = logging.getLogger(__name__)


class Reading(NamedTuple):
    """How the files are read."""

    settings: InputSettings
    selection: Selection | None
    #: The selection as it was given. With another, all files are taken again.
    selection_text: str


@dataclass(eq=False)
class Arrival:
    """A granule that may have something left to send."""

    granule: Granule
    #: The Unix time at which its file was found whole.
    taken_s: float
    #: What its jobs have dealt with, whether the bursts there could be used or not.
    tried: list[TimeSpan] = field(default_factory=list)
    sent_bursts: int = 0
    is_checked: bool = False

    @property
    def path(self) -> Path:
        return self.granule.source.path


class _Fault(NamedTuple):
    cause: str
    since_s: float
    retry_s: float


class Inbox:
    def __init__(
        self, watcher: Watcher, ledger: Ledger, reading: Reading, metrics: IngestMetrics, wait_s: float
    ) -> None:
        self.watcher, self._ledger, self._reading, self._metrics = watcher, ledger, reading, metrics
        self._reprieve_s = min(wait_s, _LONGEST_REPRIEVE_S)
        #: In order of time.
        self.arrivals: list[Arrival] = []
        #: The files that waited before a restart, the latest first. Each is read again only as its turn comes.
        self._unread: list[TakenFile] = []
        self._faults: dict[Path, _Fault] = {}
        #: It outlasts a retry, in which a file with damage in its middle seems sound at first.
        self._faulty_since_s: dict[Path, float] = {}
        #: When each fault of a folder was first met, or None once it has been reported.
        self._folder_faults: dict[str, float | None] = {}
        #: The satellites whose last granule passed the check of its echoes.
        self._trusted: set[str] = set()
        self._gone = set(ledger.file_paths())
        self._surveyed = lru_cache(_SURVEYS_KEPT)(self._survey)

    def scan(self, now_s: float, tick: Callable[[], None] = lambda: None) -> None:
        """`tick` is called after each file that is read."""
        settled, gone = self.watcher.scan(now_s)
        self._forget(gone)
        self.arrivals = [a for a in self.arrivals if a.granule.source.stamp == self.watcher.stamp(a.path)]
        for path in [*settled, *gone]:
            self._faults.pop(path, None)
            self._faulty_since_s.pop(path, None)
        known = [file for path in settled if (file := self._ledger.file(path)) and self._was_waiting(file)]
        self._unread = sorted([*self._unread, *known], key=lambda file: -(file.first_ns or 0))
        due = sorted(set(settled) - {file.path for file in known})
        due += [path for path, fault in self._faults.items() if now_s >= fault.retry_s]
        self._count_waiting(len(due))
        for path in due:
            self._take(path, now_s)
            tick()
        self._sort()
        self._report_faults(now_s)

    @property
    def unread_from_ns(self) -> int | None:
        """Where the files begin that wait, and are not yet among the arrivals."""
        return self._unread[-1].first_ns if self._unread else None

    def read_next(self, now_s: float) -> None:
        if self._was_waiting(file := self._unread.pop()):
            self._take(file.path, now_s)
        self._sort()

    def _was_waiting(self, file: TakenFile) -> bool:
        is_waiting = file.first_ns is not None and not (file.is_sent or file.refusal)
        return is_waiting and file.version == self._version(file.path)

    def _sort(self) -> None:
        self.arrivals.sort(key=lambda a: (a.granule.first.time_tai_ns, a.granule.first.position_m, a.granule.source))
        self._count_waiting()

    def _count_waiting(self, further: int = 0) -> None:
        self._metrics.waiting_granules.set(len(self.arrivals) + len(self._unread) + further)

    def finish(self, arrival: Arrival) -> None:
        """All that it has is sent."""
        self.arrivals.remove(arrival)
        if not arrival.sent_bursts:
            log.info("%s has nothing that is selected and was not sent before", arrival.granule.source.label)
        self._metrics.granules.labels("sent" if arrival.sent_bursts else "nothing_new").inc()
        self._count_waiting()
        file = self._ledger.file(arrival.path)
        if file and arrival.path not in self._faults and all(other.path != arrival.path for other in self.arrivals):
            self._ledger.save_file(file._replace(is_sent=True, refusal=None))

    def passes_echo_check(self, arrival: Arrival, now_s: float) -> bool:
        """If not, it is taken out. This is done as its turn comes, so that a backlog holds up none of its granules."""
        if arrival.is_checked or not self._reading.settings.check_echoes:
            return True
        satellite, version = arrival.granule.first.satellite, self._version(arrival.path) or ""
        sound, errors = self._surveyed(arrival.path, version, "brief" if satellite in self._trusted else "full")
        arrival.is_checked = any(granule.source == arrival.granule.source for granule in sound)
        if arrival.is_checked:
            self._trusted.add(satellite)
            return True
        self.arrivals.remove(arrival)
        if errors and (file := self._ledger.file(arrival.path)) and file.version == version:
            self._trusted.discard(satellite)
            self.note_fault(arrival.path, " ".join(dict.fromkeys(errors)), now_s)
            if not sound:  # No mending need wait for it.
                self._ledger.save_file(file._replace(first_ns=None, last_ns=None))
        return False

    def note_fault(self, path: Path, cause: str, now_s: float) -> None:
        """It is tried again after as long as it has been at fault, so ever more seldom."""
        since_s = self._faulty_since_s.setdefault(path, now_s)
        self._faults[path] = _Fault(cause, since_s, now_s + min(max(now_s - since_s, _FIRST_RETRY_S), _LONGEST_RETRY_S))

    def granules_over(self, span: TimeSpan) -> tuple[list[Granule], bool]:
        """Those with bursts in it that can be read now, and whether some file that had any is being written again."""
        granules, is_changing = [], False
        for file in self._ledger.files_over(span):
            if version := self._version(file.path):
                found = self._surveyed(file.path, version, "none")[0] if version == file.version else []
                if found and not file.is_sent:
                    found = self._surveyed(file.path, version, "brief")[0]
                granules += found
                is_changing |= not found
        return granules, is_changing

    def _version(self, path: Path) -> str | None:
        try:
            return " ".join(map(str, (*stamp_of(path), self._reading.selection_text)))
        except UserError:
            return None

    def _survey(self, path: Path, _version: str, echo_check: EchoCheck) -> tuple[list[Granule], tuple[str, ...]]:
        settings, selection, _ = self._reading
        try:
            if echo_check == "none" and (label := _fatal_product_in(path)):
                return [], (f"Cannot read {label}: opening it hangs or crashes the netCDF library. Download it again.",)
            granules, report = survey_inputs([path], settings, selection, as_in_folder=True, echo_check=echo_check)
        except Exception as error:  # Whatever a strange file does to a reader, the other files must go on.
            return [], (f"Cannot read {path}: {error!r}.",)
        return granules, report.errors

    def _take(self, path: Path, now_s: float) -> None:
        version, file = self._version(path), self._ledger.file(path) or TakenFile(path, "", now_s)
        is_same = file.version == version
        if version is None or (is_same and file.is_sent):
            self._faults.pop(path, None)
            return
        if path in self._faults:
            self._surveyed.cache_clear()
        granules, errors = self._surveyed(path, version, "none")
        # It is no product, or the watcher will tell of its next version.
        if not (granules or errors) or self._version(path) != version:
            return
        file = file._replace(version=version, taken_s=file.taken_s if is_same else now_s, is_sent=False)
        if errors:
            self.note_fault(path, " ".join(dict.fromkeys(errors)), now_s)
        else:
            self._faults.pop(path, None)
        if granules:
            runs = [run for granule in granules for run in granule.timeline.runs]
            file = file._replace(first_ns=min(run.first_ns for run in runs), last_ns=max(run.last_ns for run in runs))
            self.arrivals = [arrival for arrival in self.arrivals if arrival.path != path]
            self.arrivals += [Arrival(granule, file.taken_s) for granule in granules]
            if not is_same:
                self._metrics.last_arrival.set(now_s)
        self._ledger.save_file(file if errors or is_same else file._replace(refusal=None))

    def _forget(self, gone: list[Path]) -> None:
        """A file in a folder that cannot be listed now has not gone."""
        self._gone = {path for path in self._gone.union(gone) if self.watcher.stamp(path) is None}
        if self._gone and not self.watcher.is_blind:
            self._ledger.forget_files(self._gone)
            self._gone = set()

    def _report_faults(self, now_s: float) -> None:
        for cause in self._new_faults(now_s):
            log.warning("Refused: %s", cause)
            self._metrics.files_refused.inc()
        reported_folders = sum(since_s is None for since_s in self._folder_faults.values())
        self._metrics.refused_files.set(self._ledger.refused_files() + reported_folders)

    def _new_faults(self, now_s: float) -> Iterator[str]:
        """A file that stays bad is not reported again, even if it changes or ingest restarts."""
        for path, fault in self._faults.items():
            file = self._ledger.file(path) if now_s - fault.since_s >= self._reprieve_s else None
            if file and file.refusal is None and file.version == self._version(path):
                self._ledger.save_file(file._replace(refusal=fault.cause.encode(errors="replace").decode()))
                yield fault.cause
        self._folder_faults = {cause: self._folder_faults.get(cause, now_s) for cause in self.watcher.errors}
        for cause, since_s in self._folder_faults.items():
            if since_s is not None and now_s - since_s >= self._reprieve_s:
                self._folder_faults[cause] = None
                yield cause


def _fatal_product_in(path: Path) -> Path | None:
    """Any other fault is left for the survey to name."""
    for source in each_source(path, [], in_folder=True):
        with suppress(UserError), on_disk(source, keep=True) as file, plainly_named(file) as name:
            if not survives_opening(name):
                return source.label
    return None
