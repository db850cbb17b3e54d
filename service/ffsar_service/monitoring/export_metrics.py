"""The metrics of `ffsar export --follow`. docs/reference/metrics.md lists them."""

from collections.abc import Iterable

from ffsar_service.monitoring.registry import Registry

_FILE_KINDS = ("new", "replaced", "supplement")


class ExportMetrics:
    def __init__(self, left_out_causes: Iterable[str]) -> None:
        self.registry = Registry("ffsar_export")
        counter, gauge = self.registry.counter, self.registry.gauge
        self.records = counter("records", "Records that were added to a file, or replaced a worse one there")
        self.files = counter("files", "Files written", "kind", _FILE_KINDS)
        self.left_out = counter(
            "left_out", "Records and messages that were read and not archived", "cause", left_out_causes
        )
        self.lost_offsets = counter("lost_offsets", "Offsets that retention deleted before they were read")
        self.new_logs = counter("new_logs", "Partitions that were found to be made anew")
        self.write_failures = counter("write_failures", "Failures to write a file or the state")
        self.lag = gauge("lag_messages", "Offsets of the parameters that are not yet read")
        self.waiting = gauge("waiting_records", "Records in the state, which wait for their file")
        self.last_file = gauge("last_file_timestamp_seconds", "When this process last wrote a file, or 0")
        self.broker_up = gauge("broker_up", "1 while Kafka answers")
