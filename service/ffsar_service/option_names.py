"""How a message names an option: as a flag on the command line, and as a keyword in the Python API."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_UNIT = re.compile(r"_(m_s|s|hz|m|deg|db|rad)$")
_as_keywords = ContextVar("as_keywords", default=False)


def unit_of(name: str) -> str | None:
    match = _UNIT.search(name)
    return match[1] if match else None


def flag_of(name: str) -> str:
    """A flag is its setting's name without the unit, which the help shows as the value's name."""
    return "--" + _UNIT.sub("", name).replace("_", "-")


def option(name: str, value: object = None) -> str:
    """A setting or an argument, with a value if one is given, as the user at hand would write it."""
    if _as_keywords.get():
        return name if value is None else f"{name}={value!r}"
    flag = flag_of(name)
    if value is False:
        return f"--no-{flag[2:]}"
    if value is None or value is True:
        return flag
    return f"{flag} {value}" if isinstance(value, str) else f"{flag}={value}"


def are_keywords() -> bool:
    return _as_keywords.get()


@contextmanager
def options_as_keywords() -> Iterator[None]:
    """Within this block. Other threads are not affected."""
    token = _as_keywords.set(True)
    try:
        yield
    finally:
        _as_keywords.reset(token)
