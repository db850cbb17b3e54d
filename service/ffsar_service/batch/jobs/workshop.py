"""What all tasks of a run need. It reaches each job once, and not with every task."""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from ffsar_service.auxiliary.coastline import Coastline, open_coastline
from ffsar_service.auxiliary.corrections import CorrectionTable
from ffsar_service.auxiliary.sources import open_corrections
from ffsar_service.config import Settings
from ffsar_service.inputs import Pass
from ffsar_service.inputs.selection import Selection


class Workshop(NamedTuple):
    settings: Settings
    selection: Selection | None
    corrections: CorrectionTable | None
    aux: Path | None
    coastline: Coastline | None
    #: The run's own, beside the output.
    folder: Path
    #: Is told of the bursts that the task has read.
    advance: Callable[[int], None] = lambda _: None

    def for_task(self, threads: int, advance: Callable[[int], None]) -> Self:
        return self._replace(settings=self.settings.model_copy(update={"threads": threads}), advance=advance)

    def equipped(self, planned: Pass) -> Pass:
        return planned._replace(selection=self.selection, corrections=self.corrections, coastline=self.coastline)

    def new_draft(self) -> Path:
        """A name that no other has, even if the same task is running elsewhere."""
        return self.folder / uuid.uuid4().hex

    def plan(self) -> "WorkshopPlan":
        given = self.corrections and CorrectionTable(self.corrections.files, self.corrections.paths)
        coastline = self.coastline if self.settings.coastline_file else None
        return WorkshopPlan(self.settings, self.selection, given, self.aux, coastline, self.folder)


class WorkshopPlan(NamedTuple):
    """A workshop that can be pickled. It lacks the models and the package's own maps, which each job opens itself."""

    settings: Settings
    selection: Selection | None
    corrections: CorrectionTable | None
    aux: Path | None
    coastline: Coastline | None
    folder: Path

    @property
    def paths(self) -> list[Path]:
        """What every job must be able to read."""
        return [path for path in (self.aux, self.settings.calibration, *self.settings.orbit) if path]

    def opened(self) -> Workshop:
        table = self.corrections
        if models := open_corrections((), self.aux):
            table = CorrectionTable(table.files, table.paths, models.models) if table else models
        coastline = self.coastline or open_coastline(self.settings)
        return Workshop(self.settings, self.selection, table, self.aux, coastline, self.folder)


def bare(planned: Pass) -> Pass:
    """Without what `Workshop.equipped` gives back."""
    return planned._replace(selection=None, corrections=None, coastline=None)
