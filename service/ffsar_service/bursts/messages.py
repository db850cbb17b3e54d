"""Blocks to burst messages, and back."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from ffsar_schemas import CORRECTION_FIELDS, SURFACE_TYPES, Burst, Corrections, EndMarker, encode
from ffsar_service.bursts.block import (
    COUNT_TYPES,
    NEUTRAL_TABLES,
    OPTIONAL_NUMBERS,
    ROW,
    BurstBlock,
    Header,
    blank_rows,
    table_sizes,
)

#: The fields of `Burst` that differ within a block.
OWN_FIELDS = (*(ROW.names or ()), "i_counts", "q_counts", *NEUTRAL_TABLES)
#: Every field in the order of the wire, and the default of each that has one.
DEFAULTS = {name: None if field.is_required() else field.default for name, field in Burst.model_fields.items()}

_NAMES_OF_CODES: dict[str, tuple[str, ...]] = {"surface_type": SURFACE_TYPES, "count_type": tuple(COUNT_TYPES)}
_CORRECTIONS_OF, _NO_CORRECTIONS = attrgetter(*CORRECTION_FIELDS.values()), Corrections()
_HEADER_OF, _OWN_OF = attrgetter(*Header._fields), attrgetter(*OWN_FIELDS)


class Encoded(NamedTuple):
    value: bytes
    key: bytes
    #: None for an end marker.
    time_tai_ns: int | None


def encoded(message: BurstBlock | EndMarker) -> list[Encoded]:
    """The bytes that `encode` gives for each burst, without a model being made of it."""
    if isinstance(message, EndMarker):
        return [Encoded(encode(message), message.key, None)]
    pack, pass_id = msgpack.Packer().pack, message.header.pass_id
    with_times = zip(fields_of(message), message.times_ns.tolist(), strict=True)
    return [Encoded(pack(fields), f"{pass_id}/{time_ns}".encode(), time_ns) for fields, time_ns in with_times]


def burst_at(block: BurstBlock, row: int) -> Burst:
    """Raises a ValidationError if the row is no sound burst."""
    return Burst.model_validate(next(fields_of(block.take(slice(row, row + 1)))))


def fields_of(block: BurstBlock) -> Iterator[dict[str, Any]]:
    """Each burst as the plain map that it is on the wire."""
    header = block.header._asdict().items()
    shared = DEFAULTS | {name: value.model_dump() if isinstance(value, BaseModel) else value for name, value in header}
    own = {name: block.rows[name].tolist() for name in ROW.names or ()}
    for name, names in _NAMES_OF_CODES.items():
        own[name] = [names[code] for code in own[name]]
    for name in ("position_m", "velocity_m_s"):
        own[name] = map(tuple, own[name])
    for name in OPTIONAL_NUMBERS:
        own[name] = _or_none(own[name])
    own["valid_gates"] = [gates if gates is None else int(gates) for gates in own["valid_gates"]]
    own["corrections"] = [
        None if has_none else dict(zip(CORRECTION_FIELDS.values(), _or_none(values), strict=True))
        for values, has_none in zip(own["corrections"], np.isnan(block.rows["corrections"]).all(axis=1), strict=True)
    ]
    for name in ("i_counts", "q_counts"):
        typed = zip(getattr(block, name), own["count_type"], strict=True)
        own[name] = [counts.astype(COUNT_TYPES[kind], copy=False).tobytes() for counts, kind in typed]
    for name in NEUTRAL_TABLES:
        tables = getattr(block, name).astype("<f4", copy=False)
        own[name] = [None if math.isnan(table[0]) else table.tobytes() for table in tables]
    return (shared | dict(zip(own, values, strict=True)) for values in zip(*own.values(), strict=True))


def _or_none(values: Sequence[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]


def header_of(burst: Burst) -> Header:
    return Header._make(_HEADER_OF(burst))


def blocks_of(bursts: Sequence[Burst]) -> list[BurstBlock]:
    return [build_block(header, [*map(_OWN_OF, alike)]) for header, alike in groupby(bursts, header_of)]


def build_block(header: Header, bursts: Sequence[tuple[Any, ...]]) -> BurstBlock:
    """From each burst's OWN_FIELDS, whose counts and tables have the sizes of the instrument."""
    own: dict[str, Sequence[Any]] = dict(zip(OWN_FIELDS, zip(*bursts, strict=True), strict=True))
    shape = len(bursts), header.instrument.pulses, header.instrument.samples
    counts = [_counts(own.pop(name), own["count_type"]).reshape(shape) for name in ("i_counts", "q_counts")]
    tables = [_tables(own.pop(name), size) for name, size in table_sizes(header.instrument).items()]
    for name, names in _NAMES_OF_CODES.items():
        own[name] = [*map(names.index, own[name])]
    if any(corrections := own.pop("corrections")):
        own["corrections"] = [_CORRECTIONS_OF(of_burst or _NO_CORRECTIONS) for of_burst in corrections]
    rows = blank_rows(len(bursts))
    for name, values in own.items():
        rows[name] = values  # None becomes NaN.
    return BurstBlock(header, rows, *counts, *tables)


def _counts(parts: Sequence[bytes], kinds: Sequence[str]) -> NDArray[Any]:
    if len(set(kinds)) == 1:
        return np.frombuffer(b"".join(parts), COUNT_TYPES[kinds[0]])
    return np.concatenate([np.frombuffer(part, COUNT_TYPES[kind]) for part, kind in zip(parts, kinds, strict=True)])


def _tables(tables: Sequence[bytes | None], size: int) -> NDArray[np.float32]:
    absent = np.full(size, np.nan, "<f4").tobytes()
    return np.frombuffer(b"".join([table or absent for table in tables]), "<f4").reshape(-1, size)
