"""The registry of one process's metrics."""

from collections.abc import Iterable, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Registry(CollectorRegistry):
    """Makes metrics whose names begin with the prefix. It has those of the process too."""

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix
        ProcessCollector(registry=self)

    def counter(self, name: str, text: str, label: str | None = None, values: Iterable[str] = ()) -> Counter:
        made = Counter(f"{self._prefix}_{name}", text, [label] if label else [], registry=self)
        for value in values:  # A series that starts at zero lets rate() see its first step.
            made.labels(value)
        return made

    def gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"{self._prefix}_{name}", text, labels, registry=self)

    def histogram(self, name: str, text: str, buckets: Sequence[float]) -> Histogram:
        return Histogram(f"{self._prefix}_{name}", text, buckets=buckets, registry=self)
