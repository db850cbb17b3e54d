"""An unfinished run's work that is in no output yet: what the survey found, and the finished parts of passes.

It lies in a scratch folder that outlasts a run which fails. These are pickles, so only the user's own are read.
"""

import os
import pickle
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ffsar_service.batch.jobs.held_log import Said
from ffsar_service.formats.sources import Source
from ffsar_service.inputs import InputReport
from ffsar_service.inputs.survey import Surveyed
from ffsar_service.output.destination import Destination
from ffsar_service.scratch import KEEP, kept_folders, scratch_folder

# A survey of fewer files takes about a second, and is not worth a folder that outlasts the run.
_LEAST_SOURCES = 20


class PartName(NamedTuple):
    #: Of its pass.
    origin: str
    #: It is this one, from 0, of so many.
    number: int
    of: int

    def __str__(self) -> str:
        return f"{self.origin}-{self.number}-{self.of}"


class KeptPart(NamedTuple):
    name: PartName
    path: Path
    read: InputReport
    log: Sequence[Said]


class KeptWork:
    def __init__(self, place: Path, label: bytes, origin: str, earlier: list[Path], folders: ExitStack) -> None:
        self._place, self._label, self._origin, self._earlier, self._folders = place, label, origin, earlier, folders
        self._surveyed: list[tuple[Source, Surveyed]] = []
        self._sources = 0
        #: Made once there is something to keep.
        self._folder: Path | None = None

    def earlier_survey(self) -> Iterator[tuple[Source, Surveyed]]:
        return (entry for folder in self._earlier for entry in _entries(folder / f"{self._origin}.survey"))

    def keep_survey(self, source: Source, surveyed: Surveyed) -> None:
        self._surveyed.append((source, surveyed))
        self._sources += 1
        if self._sources >= _LEAST_SOURCES:
            with (self._own_folder() / f"{self._origin}.survey").open("ab") as file:
                while self._surveyed:
                    pickle.dump(self._surveyed.pop(), file)

    def earlier_parts(self) -> dict[str, list[KeptPart]]:
        """By the origin of their pass. Their files are still to be checked."""
        parts = defaultdict[str, dict[PartName, KeptPart]](dict)
        for folder in self._earlier:
            for name, *found in _entries(folder / f"{self._origin}.parts"):
                if (path := folder / str(name)).exists():
                    parts[name.origin][name] = KeptPart(name, path, *found)
        return {origin: list(of_pass.values()) for origin, of_pass in parts.items()}

    def keep_part(self, part: KeptPart) -> KeptPart:
        """Moves its file here."""
        folder = self._own_folder()
        with (folder / f"{self._origin}.parts").open("ab") as file:
            pickle.dump((part.name, part.read, part.log), file)
        return part._replace(path=part.path.replace(folder / str(part.name)))

    def give_up(self) -> None:
        """Lets this run's folder go with the run."""
        if self._folder:
            (self._folder / KEEP).unlink(missing_ok=True)

    def _own_folder(self) -> Path:
        if self._folder is None:
            self._folder = self._folders.enter_context(scratch_folder(self._place))
            (self._folder / KEEP).write_bytes(self._label)
        return self._folder


@contextmanager
def kept_work(place: Path, destination: Destination, origin: str, *, resume: bool) -> Iterator[KeptWork]:
    """What is kept in `place` for this output is removed when a run gets to its end, whichever machine left it.

    A signal removes this run's too, as it does any draft, unless the run was told to `resume`.
    """
    # Runs of other selections may share a folder, and must leave each other's work alone.
    label = origin.encode() if destination.is_folder else os.fsencode(destination.path.name)
    earlier = kept_folders(place, label)
    with ExitStack() as folders:
        kept = KeptWork(place, label, origin, earlier if resume else [], folders)
        try:
            yield kept
        except BaseException as error:
            if not (resume or isinstance(error, Exception)):
                kept.give_up()
            raise
        kept.give_up()
    for folder in earlier:
        shutil.rmtree(folder, ignore_errors=True)


def _entries(path: Path) -> Iterator[Any]:
    """Up to the end of the file, or to where a crash has torn it."""
    with suppress(Exception), path.open("rb") as file:
        while True:
            yield pickle.load(file)
