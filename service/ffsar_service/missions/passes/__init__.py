"""From input files to passes, and from a pass to its bursts. docs/input.md gives the rules."""

from ffsar_service.missions.passes.parts import InputReport, Pass
from ffsar_service.missions.passes.plan import nothing_selected, plan_passes
from ffsar_service.missions.passes.read import read_pass

__all__ = ["InputReport", "Pass", "nothing_selected", "plan_passes", "read_pass"]
