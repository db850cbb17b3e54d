"""Decodes a batch of input messages into blocks. Each gets the verdict of `decode_input`, whatever its batch."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgpack
import numpy as np
from pydantic import TypeAdapter, ValidationError

from ffsar_schemas import Burst, DecodeError, EndMarker, decode_input
from ffsar_schemas._codec import unpack
from ffsar_service.bursts.block import COUNT_TYPES, BurstBlock, Header, table_sizes
from ffsar_service.bursts.checks import is_moderate, is_plainly_sound
from ffsar_service.bursts.messages import DEFAULTS, OWN_FIELDS, blocks_of, build_block, header_of

# Fewer are checked sooner one by one.
_FEWEST_TOGETHER = 3
_HEADER_OF, _OWN_OF = itemgetter(*Header._fields), itemgetter(*OWN_FIELDS)
_SIZED = "count_type", "i_counts", "q_counts", "cal1_amplitude", "cal1_phase_rad", "cal2_amplitude"
_SIZED_OF = itemgetter(*map(OWN_FIELDS.index, _SIZED))
_OWN_TYPES = tuple(
    Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    for field in map(Burst.model_fields.__getitem__, OWN_FIELDS)
)
_OWN_VALUES: TypeAdapter[list[tuple[Any, ...]]] = TypeAdapter(
    list[tuple[_OWN_TYPES]],  # type: ignore[valid-type]
    config=Burst.model_config,
)


class _BlockRow(NamedTuple):
    block: BurstBlock
    row: int


#: None stands for a type that this release does not know.
_Other: TypeAlias = EndMarker | DecodeError | None


def decode_batch(payloads: Sequence[bytes | None]) -> Iterator[tuple[int, BurstBlock | _Other]]:
    """In order, each run of bursts with one header and each other message, with its place in the batch."""
    decoded = enumerate(_decode_each(payloads))
    for _, alike in groupby(decoded, lambda item: item[1].block if isinstance(item[1], _BlockRow) else item[0]):
        (place, first), *others = alike
        if isinstance(first, _BlockRow):
            yield place, first.block.take(slice(first.row, first.row + 1 + len(others)))
        else:
            yield place, first


def _decode_each(payloads: Sequence[bytes | None]) -> list[_BlockRow | _Other]:
    """Bursts with one header are checked together, even if other messages lie between them."""
    # The key is packed, since 1, 1.0 and true are equal in Python but not to the model.
    by_header, pack = defaultdict[bytes, dict[int, dict[str, Any]]](dict), msgpack.Packer().pack
    for place, payload in enumerate(payloads):
        with suppress(ValueError):
            if (fields := DEFAULTS | unpack(payload))["type"] == "burst":
                by_header[pack(_HEADER_OF(fields))][place] = fields
    plain: dict[int, _BlockRow] = {}
    for alike in by_header.values():
        plain |= _plainly_sound(alike) if len(alike) >= _FEWEST_TOGETHER else {}
    return [plain.get(place) or _decode_alone(payload) for place, payload in enumerate(payloads)]


def _decode_alone(payload: bytes | None) -> _BlockRow | _Other:
    try:
        message = decode_input(payload)
    except DecodeError as error:
        return DecodeError(error.cause, str(error))  # Its traceback would keep the whole batch in memory.
    return _BlockRow(blocks_of([message])[0], 0) if isinstance(message, Burst) else message


def _plainly_sound(alike: dict[int, dict[str, Any]]) -> dict[int, _BlockRow]:
    """Of bursts with one header, by their places in the batch."""
    if (header := _header(alike)) is None:
        return {}
    own = _with_sizes_of(header, _well_typed({place: _OWN_OF(fields) for place, fields in alike.items()}))
    if not own:
        return {}
    block = build_block(header, list(own.values()))
    is_sound = is_plainly_sound(block)
    for name in table_sizes(header.instrument):
        is_absent = [fields[name] is None for fields in map(alike.__getitem__, own)]
        is_sound &= is_moderate(getattr(block, name)) | is_absent
    block, places = block.where(is_sound), np.array(list(own))[is_sound].tolist()
    return {place: _BlockRow(block, row) for row, place in enumerate(places)}


def _header(alike: dict[int, dict[str, Any]]) -> Header | None:
    """The first sound burst vouches for it."""
    for fields in alike.values():
        with suppress(ValidationError):
            return header_of(Burst.model_validate(fields))
    return None


def _well_typed(own: dict[int, tuple[Any, ...]]) -> dict[int, tuple[Any, ...]]:
    try:
        return dict(zip(own, _OWN_VALUES.validate_python(list(own.values())), strict=True))
    except ValidationError as error:
        faulty = {fault["loc"][0] for fault in error.errors(include_input=False, include_url=False)}
        return _well_typed({place: values for index, (place, values) in enumerate(own.items()) if index not in faulty})


def _with_sizes_of(header: Header, own: dict[int, tuple[Any, ...]]) -> dict[int, tuple[Any, ...]]:
    samples = header.instrument.pulses * header.instrument.samples
    counts_bytes = {name: samples * np.dtype(kind).itemsize for name, kind in COUNT_TYPES.items()}
    per_pulse, _, per_gate = (4 * size for size in table_sizes(header.instrument).values())

    def fits(count_type: str, i_counts: bytes, q_counts: bytes, *tables: bytes | None) -> bool:
        amplitude, phase, cal2 = tables
        return (
            len(i_counts) == len(q_counts) == counts_bytes[count_type]
            and (amplitude is None or len(amplitude) == per_pulse)
            and (phase is None or len(phase) == per_pulse)
            and (cal2 is None or len(cal2) == per_gate)
        )

    return {place: values for place, values in own.items() if fits(*_SIZED_OF(values))}
