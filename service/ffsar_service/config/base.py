"""What all settings share."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _is_no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


# Python would take `true` for 1.
Whole = Annotated[int, BeforeValidator(_is_no_boolean)]
Number = Annotated[float, BeforeValidator(_is_no_boolean)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
