"""The search of one pass's records for water."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.water.picture import Picture
from ffsar_kernels.water.strip import Strip, places_at
from ffsar_kernels.water.survey import CONTEXT_M, WaterSurvey
from ffsar_service.analysis.water import mapped
from ffsar_service.analysis.water.crossings import body_crossing, station_crossing
from ffsar_service.analysis.water.lakes import OpenLakes
from ffsar_service.analysis.water.levels import StoredCorrections
from ffsar_service.analysis.water.outline import Water
from ffsar_service.analysis.water.strips import StripMaker
from ffsar_service.inputs.selection import Selection
from ffsar_service.output.water import Crossing, SearchedWaveforms
from ffsar_service.records.columns import Records

MIN_CONTRAST_DB = 13.0
_SELECTION_STEP_NS = 500_000


class Sought(NamedTuple):
    min_contrast_db: float = MIN_CONTRAST_DB
    #: With none, water is found by its echo. Otherwise those of these names are measured.
    waters: Sequence[Water] = ()
    names: Sequence[str] = ()
    bank_error_m: float = 0.0

    @property
    def context_s(self) -> float:
        """How much track is focused beyond a selection, at the slowest mission's speed over the ground."""
        return (mapped.CONTEXT_M if self.waters else CONTEXT_M) / 5500


@dataclass
class Findings:
    runs: list[SearchedWaveforms] = field(default_factory=list)
    crossings: list[Crossing] = field(default_factory=list)
    #: Of the only pass, as long as there is only one.
    picture: Picture | None = None

    def add(self, other: "Findings") -> None:
        self.runs += other.runs
        self.crossings += other.crossings
        self.picture = self.picture or other.picture if len({run.pass_id for run in self.runs}) == 1 else None


class _Run(NamedTuple):
    maker: StripMaker
    survey: mapped.MappedSurvey
    #: None if the water is outlined.
    glints: WaterSurvey | None

    def add(self, strip: Strip | None) -> None:
        if strip:
            self.survey.add(strip)
        if strip and self.glints:
            self.glints.add(strip)


class PassSearch:
    """Takes one pass's records. A long gap, or another focusing, begins a new run of waveforms."""

    def __init__(self, source: str, sought: Sought, selection: Selection | None) -> None:
        self._source, self._sought, self._selection = source, sought, selection
        self._under_way: _Run | None = None
        self._findings, self._stored = Findings(), StoredCorrections()
        self._stretches: list[mapped.PlacedStretch] = []

    def add(self, records: Records) -> None:
        """Take a cell's records."""
        if self._under_way and not self._under_way.maker.continues_with(records):
            self.end_run()
        if not self._under_way:
            contrast_db, waters, names, _ = self._sought
            glints = None if waters else WaterSurvey(10 ** (contrast_db / 10))
            self._under_way = _Run(
                StripMaker(records), mapped.MappedSurvey(waters, names) if waters else OpenLakes(), glints
            )
        self._stored.add(records)
        self._under_way.add(self._under_way.maker.add(records))

    def end_run(self) -> None:
        if not self._under_way:
            return
        self._under_way.add(self._under_way.maker.take())
        (maker, survey, glints), self._under_way = self._under_way, None
        origin, found = maker.first.origin, []
        run = SearchedWaveforms(origin.pass_id, origin.satellite, self._source, maker.first.focusing, maker.is_scaled)
        if glints and isinstance(survey, OpenLakes):
            bodies = glints.finish()
            found = [body_crossing(run, body) for body in bodies if self._is_selected(body.track)]
            found += survey.crossings(run, [body.middle_ns for body in bodies], self._is_selected)
        else:
            self._stretches += [placed for placed in survey.finish() if self._is_selected(placed.track)]
        self._findings.add(Findings([run], found, (glints and glints.picture) or survey.picture))

    def finish(self) -> Findings:
        self.end_run()
        findings, sought = self._findings, self._sought
        for water in sought.waters:
            if stretches := [placed for placed in self._stretches if placed.name == water.name]:
                findings.crossings.append(
                    station_crossing(findings.runs[0], water.middle_m, stretches, sought.bank_error_m)
                )
        findings.crossings = list(map(self._stored.attached, findings.crossings))
        findings.picture = findings.picture if findings.crossings else None
        return findings

    def _is_selected(self, track: NDArray[np.void]) -> bool:
        """Whether any of the track abeam of some water lies in the selection."""
        if self._selection is None:
            return True
        first_ns, last_ns = track["time_tai_ns"][[0, -1]]
        times_ns = np.append(np.arange(first_ns, last_ns, _SELECTION_STEP_NS), [(first_ns + last_ns) // 2, last_ns])
        return bool(self._selection.holds(places_at(track, times_ns)).any())
