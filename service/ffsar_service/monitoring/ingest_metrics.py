"""The metrics of `ffsar ingest`. docs/reference/metrics.md lists them."""

import time
from collections.abc import Sequence

from ffsar_service.monitoring.registry import Registry
from ffsar_service.timescale import tai_to_datetime


class IngestMetrics:
    def __init__(self) -> None:
        self.registry = Registry("ffsar_ingest")
        counter, gauge = self.registry.counter, self.registry.gauge
        self.granules = counter("granules", "Granules dealt with.", "outcome", ("sent", "nothing_new"))
        self.bursts = counter("bursts", "Bursts sent, or left out.", "kind", ("new", "margin", "unusable"))
        self.gaps_mended = counter("gaps_mended", "Stretches that were sent after the track beyond them.")
        self.files_refused = counter("files_refused", "Files and folders that were reported as bad.")
        self.refused_files = gauge("bad_files", "Files and subfolders that cannot be used as they are.")
        self.folders_up = gauge("folders_up", "1 while every watched folder can be listed, else 0.")
        self.waiting_granules = gauge("waiting_granules", "Granules that are whole, and not yet sent.")
        self.open_passes = gauge("open_passes", "Passes that have had no end marker.")
        self.broker_up = gauge("broker_up", "1 while Kafka answers, else 0.")
        self.last_arrival = gauge("last_arrival_timestamp_seconds", "Unix time at which a granule was last taken.")
        self._age = gauge("newest_granule_age_seconds", "Since the last burst that was sent was sensed.", "satellite")
        self._gaps = gauge("gaps_open", "Gaps in the day before the newest burst.", "satellite")
        self._gap_seconds = gauge("gaps_open_seconds", "Their length together.", "satellite")
        self._newest_ns: dict[str, int] = {}

    def note_sent(self, satellite: str, time_ns: int) -> int:
        """Gives the newest time so far. One in the future is a wrong clock's, and gives way to any other."""
        known_ns = self._newest_ns.get(satellite, 0)
        newest_ns = self._newest_ns[satellite] = time_ns if _age_s(known_ns) < 0 else max(known_ns, time_ns)
        self._age.labels(satellite).set_function(lambda: _age_s(newest_ns))
        return newest_ns

    def set_gaps(self, satellite: str, lengths_s: Sequence[float]) -> None:
        self._gaps.labels(satellite).set(len(lengths_s))
        self._gap_seconds.labels(satellite).set(sum(lengths_s))


def _age_s(tai_ns: int) -> float:
    return time.time() - tai_to_datetime(tai_ns).timestamp()
