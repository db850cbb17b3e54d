"""The input files of `process` and `replay`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ffsar_service.config import InputSettings

if TYPE_CHECKING:
    from ffsar_service.missions.passes import InputReport, Pass

Inputs = Sequence[Path]

#: Gives the command one parameter, `inputs`.
input_options = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=Path)


def plan_inputs(inputs: Inputs, settings: InputSettings, report: "InputReport") -> list["Pass"]:
    from ffsar_service.missions.passes import plan_passes

    return plan_passes(inputs, report, settings)
