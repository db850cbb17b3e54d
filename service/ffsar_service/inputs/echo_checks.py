"""Tests a file's conventions on a few of its echoes, before any record is made of it."""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from ffsar_kernels.calibration.quick_look import Order, QuickLook, quick_look
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.config import InputSettings
from ffsar_service.missions.reader import Reader
from ffsar_service.missions.surface_types import OCEAN
from ffsar_service.option_names import option
from ffsar_service.stream.store import raw_bursts

_PROBE_BURSTS, _FEWEST_BURSTS = 32, 8
# The further probes seek a lone target, such as a river in dark land, if the usual ones saw nothing to judge.
_USUAL_PROBES, _MOST_PROBES = 8, 256
_BURSTS_PER_BRIEF_PROBE = 1000
# From the Dead Sea to Everest, with room for a tracker that is searching.
_HEIGHTS_M = -1000.0, 10_000.0
# With room for a radar constant that is 10 dB off. A sea lies from 5 to 30 dB, dry land above -20, and a mirror at 70.
_SEA_DB, _DIFFUSE_DB, _SPECULAR_DB = (-10.0, 45.0), (-40.0, 45.0), (-40.0, 85.0)
_USUAL_SEA_DB = 11.0


class EchoFinding(NamedTuple):
    #: A sentence that follows "In FILE, ". Empty if no test failed.
    fault: str = ""
    #: None if the echoes cannot tell.
    order: Order | None = None


class _Probe(NamedTuple):
    look: QuickLook
    #: Whether the product gives ocean as the surface type.
    is_ocean: bool

    @property
    def is_sea(self) -> bool:
        return self.is_ocean and self.look.is_diffuse


def check_echoes(reader: Reader, stretches: Sequence[range], *, briefly: bool = False) -> EchoFinding:
    """A file is at fault if a test fails on some probe of these rows, and passes on none.

    So a stretch of mountains or a lost track refuses no file. A sound sea passes all on its first probe.
    With `briefly`, it looks at a small share of the bursts, and further only while they are at fault.
    """
    enough = min(sum(map(len, stretches)) // _BURSTS_PER_BRIEF_PROBE, _USUAL_PROBES) if briefly else math.inf
    probes: list[_Probe] = []
    finding = EchoFinding()
    for probe in _probes(reader, stretches):
        probes.append(probe)
        orders = [probe.look.order for probe in probes if probe.look.order]
        order: Order | None = "right" if "right" in orders else max(orders, key=orders.count, default=None)
        fault = _order_fault(order, reader.settings) or _window_fault(probes) or _gain_fault(probes, reader.settings)
        finding = EchoFinding(fault, order)
        if len(probes) >= enough and not fault:
            break
        if order and (len(probes) >= _USUAL_PROBES or (probe.is_sea and not fault)):
            break
    return finding


def _probes(reader: Reader, stretches: Sequence[range]) -> Iterator[_Probe]:
    """The first bursts, then others from all along the rows, then those between."""
    groups = [rows[at : at + _PROBE_BURSTS] for rows in stretches for at in range(0, len(rows), _PROBE_BURSTS)]
    steps = (max(-(-len(groups) // count), 1) for count in (_USUAL_PROBES, _MOST_PROBES))
    for rows in dict.fromkeys(rows for step in steps for rows in groups[::step]):
        blocks = [read for read in reader.read("probe", rows) if isinstance(read, BurstBlock)]
        if sum(map(len, blocks)) >= _FEWEST_BURSTS:
            block = BurstBlock.joined(blocks)
            look = quick_look(InstrumentSpec(**reader.instrument.model_dump()), raw_bursts(block))
            yield _Probe(look, bool((block.rows["surface_type"] == OCEAN).all()))


def _order_fault(order: Order | None, settings: InputSettings) -> str:
    if order == "swapped":
        other = "qi" if settings.iq_order == "iq" else "iq"
        return f"the leading edge faces the wrong way, so I and Q are swapped. Give {option('iq_order', other)}."
    if order == "reversed samples":
        return (
            "the leading edge faces the wrong way, since each pulse's samples are stored backwards. Reverse that axis."
        )
    if order == "reversed pulses":
        return "the Doppler beams are mirrored, since each burst's pulses are stored backwards. Reverse that axis."
    return ""


def _window_fault(probes: Sequence[_Probe]) -> str:
    heights_m = [probe.look.tracked_height_m for probe in probes]
    if not any(_HEIGHTS_M[0] < height_m < _HEIGHTS_M[1] for height_m in heights_m):
        return (
            f"the tracker's range puts the surface {median(heights_m):,.0f} m above the ellipsoid, so no surface can "
            f"be in the window. If the range or the altitude is in another variable, give {option('variable_names')}."
        )
    # Over land a tracker may lose its surface for minutes, and those records are flagged.
    if any(probe.is_ocean for probe in probes) and not any(probe.look.has_surface for probe in probes):
        return (
            "the product says ocean, but no leading edge lies in the window: the surface is outside it, or the samples "
            f"are no raw echoes. If those are in other variables, give {option('variable_names')}."
        )
    return ""


def _gain_fault(probes: Sequence[_Probe], settings: InputSettings) -> str:
    """Tests sigma0 on the kind of surface whose brightness is best known: sea, else diffuse, else any."""
    for (lowest_db, highest_db), sigmas_db in (
        (_SEA_DB, [probe.look.sigma0_db for probe in probes if probe.is_sea]),
        (_DIFFUSE_DB, [probe.look.sigma0_db for probe in probes if probe.look.is_diffuse]),
        (_SPECULAR_DB, [probe.look.sigma0_db for probe in probes if probe.look.has_surface]),
    ):
        if any(lowest_db < sigma0_db < highest_db for sigma0_db in sigmas_db):
            break
        if sigmas_db:
            offset_db = settings.gain_offset_db + _USUAL_SEA_DB - median(sigmas_db)
            remedy = option("gain_offset_db", round(offset_db))
            advice = f"If this is a usual sea, give {remedy}, and refine that with `ffsar compare`."
            if highest_db > _SEA_DB[1]:
                advice = f"Give the {option('gain_offset_db')} that a pass over the sea names."
            return (
                f"the echoes give an impossible sigma0 of {median(sigmas_db):.0f} dB, so the file's gain or power "
                f"scale is not the one expected. {advice}"
            )
    return ""
