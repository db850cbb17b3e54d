"""What reading came across. Each step returns its own report, so that another process could have done the step."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Self

from ffsar_service.auxiliary.corrections import Coverage
from ffsar_service.errors import UserError


@dataclass(frozen=True)
class InputReport:
    """Reports add up, field by field."""

    #: A message for each file that could not be used.
    errors: tuple[str, ...] = ()
    #: The bursts that could not be used, by cause.
    skipped: Counter[str] = field(default_factory=Counter)
    #: Bursts that came again, within a file or where two overlap.
    repeated: int = 0
    whole_files: int = 0
    #: Sound files that the selection does not touch.
    unselected_files: int = 0
    #: Every file that was taken for an input, sound or not.
    paths: tuple[Path, ...] = ()
    #: By the corrections, of each pass that was read with some.
    coverage: tuple[Coverage, ...] = ()
    #: Those that an earlier run had finished.
    resumed_passes: int = 0

    @classmethod
    def of_errors(cls, *errors: UserError) -> Self:
        return cls(errors=tuple(map(str, errors)))

    @classmethod
    def total(cls, reports: Iterable[Self]) -> Self:
        return sum(reports, cls())

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))

    def raise_errors(self) -> None:
        """For work that needs every one of its files."""
        if self.errors:
            raise UserError(" ".join(dict.fromkeys(self.errors)))
