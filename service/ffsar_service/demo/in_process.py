"""The demo without Kafka: each burst still goes through its wire form, as it would to a worker."""

from pathlib import Path

from ffsar_service.batch.pass_records import pass_records
from ffsar_service.batch.process import Progress
from ffsar_service.batch.production import Processed, provenance
from ffsar_service.batch.threads import batch_engine
from ffsar_service.config import Settings
from ffsar_service.inputs import PassReading, plan_passes
from ffsar_service.output.destination import Destination
from ffsar_service.output.report import OutputReport
from ffsar_service.output.writer import RecordWriter


def through_the_processor(echoes: Path, destination: Destination, progress: Progress) -> Processed:
    settings, written = Settings(), OutputReport()
    passes, read = plan = plan_passes([echoes])
    with progress(plan.bursts) as advance, batch_engine(settings) as engine, RecordWriter(destination) as writer:
        for planned in passes:
            reading = PassReading(planned, advance)
            for output in pass_records(reading, settings, engine, as_messages=True):
                writer.add(output)
                written.note(output)
            read += reading.report()
        if read.whole_files:
            written.files += writer.finish(provenance(passes, settings))
    return Processed(written, read)
