"""Holds back what a task logs, so that the parent can say it, and say it once."""

import logging
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Said(NamedTuple):
    logger: str
    level: int
    message: str
    #: What is said once: the message, unless `extra={"topic": ...}` makes several that differ count as one.
    topic: Hashable


class _Holder(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.said: dict[Hashable, Said] = {}

    def emit(self, record: logging.LogRecord) -> None:
        topic = getattr(record, "topic", message := record.getMessage())
        self.said.setdefault(topic, Said(record.name, record.levelno, message, topic))


@contextmanager
def held_log(name: str = "ffsar_service") -> Iterator[list[Said]]:
    """What is logged within the block is in the list afterwards, once, and goes nowhere else."""
    logger, holder, said = logging.getLogger(name), _Holder(), list[Said]()
    handlers, propagates, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [holder], False
    logger.setLevel(min(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield said
    finally:
        logger.handlers, logger.propagate = handlers, propagates
        logger.setLevel(level)
        said += holder.said.values()
