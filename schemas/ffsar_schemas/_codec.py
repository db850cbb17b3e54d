"""Messages to msgpack and back."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import msgpack
from pydantic import ValidationError

from ffsar_schemas._base import FORMAT_VERSION, Message
from ffsar_schemas._input import Burst, EndMarker
from ffsar_schemas._output import DeadLetter, OneHertz, Parameters, PassEnd, PassStart, Waveform

Input: TypeAlias = Burst | EndMarker
Output: TypeAlias = Waveform | Parameters | OneHertz | PassStart | PassEnd | DeadLetter
_Kind = TypeVar("_Kind", bound=Message)

_LARGEST_MESSAGE_BYTES = 256 * 1024
# msgpack allocates a list or map from its declared length, at each of up to 1,024 levels of nesting.
_LONGEST_CONTAINER = 1024
_LONGEST_REASON = 500

_INPUTS: dict[str, type[Input]] = {"burst": Burst, "pass_end": EndMarker}
_OUTPUTS: dict[str, type[Output]] = {
    "waveform": Waveform,
    "parameters": Parameters,
    "one_hertz": OneHertz,
    "pass_start": PassStart,
    "pass_end": PassEnd,
    "dead_letter": DeadLetter,
}


class DecodeError(ValueError):
    """A message cannot be used. `cause` is that of a dead letter, and the text is its reason."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason[:_LONGEST_REASON])
        self.cause = cause


def encode(message: Input | Output) -> bytes:
    payload: bytes = msgpack.packb(message.model_dump())
    return payload


def decode_input(payload: bytes | None) -> Input | None:
    """A message of the input topic, or None for a type that this release does not know."""
    return _decode(payload, _INPUTS)


def decode_output(payload: bytes | None) -> Output | None:
    """A message of an output topic, or None for a type that this release does not know."""
    return _decode(payload, _OUTPUTS)


def _describe(error: ValidationError) -> str:
    """One line that names the wrong fields. It quotes no input, which may be large."""
    faults = [
        (".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, "))
        for fault in error.errors(include_input=False, include_url=False)
    ]
    return "; ".join(f"{field}: {text}" if field else text for field, text in faults)


def unpack(payload: bytes | None) -> dict[str, Any]:
    """A message's fields, of which only the format version and the type have been checked."""
    if not payload:
        raise DecodeError("empty", "the message has no value")
    if len(payload) > _LARGEST_MESSAGE_BYTES:
        raise DecodeError("oversized", f"the message has {len(payload)} bytes, above {_LARGEST_MESSAGE_BYTES}")
    try:
        fields = msgpack.unpackb(
            payload, use_list=False, max_array_len=_LONGEST_CONTAINER, max_map_len=_LONGEST_CONTAINER
        )
    except (ValueError, OverflowError) as error:
        raise DecodeError("undecodable", f"not msgpack: {str(error) or type(error).__name__}") from error
    if not isinstance(fields, dict):
        raise DecodeError("undecodable", f"not a msgpack map, but {type(fields).__name__}")
    version, kind = fields.get("format_version"), fields.get("type")
    if type(version) is not int:
        raise DecodeError("invalid", "format_version is missing or no integer")
    if version != FORMAT_VERSION:
        raise DecodeError("version", f"format_version is {version}, and this release reads {FORMAT_VERSION}")
    if not isinstance(kind, str):
        raise DecodeError("invalid", "type is missing or no string")
    return fields


def _decode(payload: bytes | None, kinds: Mapping[str, type[_Kind]]) -> _Kind | None:
    fields = unpack(payload)
    if (kind := fields["type"]) not in kinds:
        return None
    try:
        return kinds[kind].model_validate(fields)
    except ValidationError as error:
        raise DecodeError("invalid", _describe(error)) from error
