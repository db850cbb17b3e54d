"""A file of the folder, in the version that was indexed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from ffsar_service.errors import UserError
from ffsar_service.formats.unchanged import Stamp, stamp_of

#: What the libraries raise for a file that is malformed in a way that no check foresaw.
MALFORMED = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)

log = logging.getLogger(__name__)


class FileChangedError(Exception):
    """A file was replaced or removed since it was indexed, so the folder must be looked through again."""


class MissingExtraError(UserError):
    def __init__(self, what: str, extra: str) -> None:
        super().__init__(f'{what} need the extra {extra}. In ffsar\'s source folder, run: pip install ".[{extra}]"')


@dataclass(eq=False)
class ModelFile:
    path: Path
    #: Its path within the folder, by which a pass names it.
    name: str
    stamp: Stamp
    _was_reported: bool = field(default=False, init=False)

    def report(self, fault: object) -> None:
        """Warn of a fault that showed only as values were read. A file gets one such warning."""
        if not self._was_reported:
            self._was_reported = True
            log.warning("%s The corrections that need those values are missing.", fault, extra={"topic": self.path})

    def fault(self, error: Exception) -> UserError:
        """Without the error's frames, and what was read in them."""
        cause = getattr(error, "strerror", None) or f"it is damaged, or laid out in an unknown way ({error})"
        return UserError(str(error) if isinstance(error, UserError) else f"Cannot read {self.path}: {cause}.")

    def check_unchanged(self) -> None:
        with suppress(UserError):
            if stamp_of(self.path) == self.stamp:
                return
        raise FileChangedError(self.path)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Damage ends the block with a warning, and costs only the values that it was to read."""
        self.check_unchanged()
        try:
            yield
        except (UserError, OSError, *MALFORMED) as error:
            self.check_unchanged()
            self.report(self.fault(error))
        self.check_unchanged()
