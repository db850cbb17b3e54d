"""Files to a file of spectra. Only one stretch's waveforms are in memory at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.analysis.swell.stretch import measure_stretch
from ffsar_service.analysis.water.search import sort_inputs
from ffsar_service.batch.pass_records import pass_records
from ffsar_service.batch.process import Progress, no_progress
from ffsar_service.batch.threads import batch_engine
from ffsar_service.config import Inputs, Settings, StoredSettings
from ffsar_service.config.swell import SWELL_SETTINGS, SwellOptions
from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import open_netcdf
from ffsar_service.inputs import InputReport, PassReading, plan_inputs
from ffsar_service.inputs.selection import Selection
from ffsar_service.inputs.stored_waveforms import stored_outputs
from ffsar_service.option_names import option
from ffsar_service.output.atomic import NETCDF_SUFFIXES, check_target
from ffsar_service.output.swell import Stretch, SwellWriter, writing_swell
from ffsar_service.output.writer import input_files
from ffsar_service.records.columns import Records
from ffsar_service.records.retracking import RecordRetracker

#: A waveform every 5 m, and every 10 m. Speckle is measured at wavelengths down to 23 m, and to 31 m.
POSTING_RATE_HZ, LEAST_POSTING_RATE_HZ = 1280, 640


@dataclass
class SwellReport:
    #: Without their images and spectra.
    stretches: list[Stretch] = field(default_factory=list)
    #: The stretch with the clearest swell, or else the longest that has a spectrum.
    clearest: Stretch | None = None
    read: InputReport = field(default_factory=InputReport)

    def note(self, stretch: Stretch) -> None:
        self.stretches.append(replace(stretch, image=None, spectrum=None))
        if stretch.spectrum:
            self.clearest = max(stretch, self.clearest or stretch, key=_clarity)


def _clarity(stretch: Stretch) -> tuple[float, float]:
    """The significance of a peak grows with the root of the length."""
    return stretch.peak.signal_to_speckle * stretch.length_m**0.5 if stretch.peak else 0.0, stretch.length_m


def swell_files(
    inputs: Inputs,
    output: Path,
    given: Settings,
    options: SwellOptions,
    plot: Path | None = None,
    spared: Iterable[Path | None] = (),
    progress: Progress = no_progress,
) -> SwellReport:
    """The work of `ffsar swell` and of `ffsar.swell`. A file that cannot be used costs the others nothing."""
    # These records' own fits are not used, so they get the cheapest retracker.
    chosen = {name: getattr(given, name) for name in SWELL_SETTINGS}
    settings = Settings(**chosen, posting_rate_hz=POSTING_RATE_HZ, retracker="peak")
    selection = Selection.of(inputs, settings.aperture_s)
    others = [*inputs.paths, *filter(None, (*spared, inputs.region, settings.calibration, settings.coastline_file))]
    _check_targets(output, plot, others)
    raw, stored, sorting = sort_inputs(inputs.paths)
    plan = plan_inputs(inputs._replace(paths=raw), settings)
    report = SwellReport(read=sorting + plan.report + InputReport(paths=tuple(stored)))
    _check_targets(output, plot, report.read.paths)

    used: dict[str, Any] = options.model_dump()
    used |= settings.model_dump(mode="json", include={*SWELL_SETTINGS} - {"threads"}) if raw else {}
    with writing_swell(output, used, input_files(report.read.paths)) as writer, progress(plan.bursts) as advance:
        with batch_engine(settings) as engine:
            for planned in plan.passes:
                reading = PassReading(planned, advance)
                _measure(pass_records(reading, settings, engine), options, writer, report)
                report.read += reading.report()
        for path in stored:
            try:
                _measure(_stored(path, selection), options, writer, report)
                report.read += InputReport(whole_files=1)
            except UserError as error:
                report.read += InputReport.of_errors(error)
        if not (report.stretches and report.read.whole_files):
            report.read.raise_errors()
            raise UserError("No record lies in the selection." if selection else "The inputs give no record.")
    if plot:
        from ffsar_service.plots.swell import plot_swell

        plot_swell(plot, report.stretches, report.clearest)
    return report


def _check_targets(output: Path, plot: Path | None, inputs: Iterable[Path]) -> None:
    check_target(output, inputs := list(inputs), NETCDF_SUFFIXES)
    if plot:
        from ffsar_service.plots.figures import format_of

        check_target(plot, inputs)
        format_of(plot)


def _measure(outputs: Iterable[object], options: SwellOptions, writer: SwellWriter, report: SwellReport) -> None:
    """Stretches lie on a grid of TAI, so that no selection and no cut between files moves them."""

    def stretch_of(part: Records) -> object:
        number = int(part.columns["time_tai_ns"][0]) // (options.stretch_s * SECOND_NS)
        return part.origin.pass_id, part.instrument, part.focusing, number

    retracker = RecordRetracker(StoredSettings())
    cells = (cell for output in outputs if isinstance(output, Records) for cell in output.cells())
    for _, parts in groupby(cells, stretch_of):
        writer.add(stretch := measure_stretch(list(parts), retracker))
        report.note(stretch)


def _stored(path: Path, selection: Selection | None) -> Iterator[Records]:
    with open_netcdf(path) as dataset:
        for records in stored_outputs(dataset, path):
            if not isinstance(records, Records):
                continue
            method, rate_hz = records.focusing.method, records.focusing.posting_rate_hz
            if method not in ("fast", "exact") or rate_hz < LEAST_POSTING_RATE_HZ:
                raise UserError(
                    f"{path} holds {method} waveforms at {rate_hz} Hz, and swell needs ffsar's fully focused ones at "
                    f"{LEAST_POSTING_RATE_HZ} Hz or more. Give the raw echoes, or process them with "
                    f"{option('posting_rate_hz', POSTING_RATE_HZ)}."
                )
            selected = records.take(selection.holds(records.columns)) if selection else records
            if len(selected.columns):
                yield selected
