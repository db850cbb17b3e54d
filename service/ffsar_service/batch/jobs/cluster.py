"""A Dask cluster as an executor. Dask places the tasks, and runs again those of a worker that died."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from ffsar_service.errors import UserError
from ffsar_service.option_names import option

_POLL_S = 1.0

log = logging.getLogger(__name__)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        # Dask would otherwise take two equal calls for one.
        self.executor: Executor = client.get_executor(pure=False)
        self._count, self._counted_s = 0, -_POLL_S

    def workers(self) -> int:
        """How many there are now. They come and go, as a batch system starts and ends them."""
        if time.monotonic() - self._counted_s >= _POLL_S:
            self._count, self._counted_s = len(self._threads()), time.monotonic()
        return self._count

    def wait_for_a_worker(self) -> None:
        if not self.workers():
            log.warning("The Dask cluster has no worker yet. Waiting for the first.")
        while not self.workers():
            time.sleep(_POLL_S)
        if max(self._threads(), default=1) > 1:
            log.warning(
                "Some Dask workers have several threads, but each runs one task at a time, since netCDF is not safe in "
                "threads. To use all cores, start a worker for each: dask worker --nworkers N --nthreads 1"
            )

    def _threads(self) -> list[int]:
        if self._client.status == "running":
            try:
                return list(self._client.nthreads().values())
            except OSError:
                pass
        raise UserError(f"The connection to the Dask scheduler was lost. Run again with {option('resume', True)}.")


@contextmanager
def dask_cluster(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError as error:
        remedy = 'In ffsar\'s source folder, run: pip install ".[dask]"'
        raise UserError(f"{option('scheduler')} needs the extra dask. {remedy}") from error
    if not address.strip():  # Dask would start a cluster of its own.
        raise UserError(f"{option('scheduler')} is empty, but must be an address such as tcp://node01:8786.")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UserError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. "
            "Give the address that `dask scheduler` prints, such as tcp://node01:8786."
        ) from error
    level = (client_log := logging.getLogger("distributed.client")).level
    client_log.setLevel(logging.CRITICAL)  # It logs tracebacks for a lost scheduler. We report that ourselves.
    try:
        (cluster := Cluster(client)).wait_for_a_worker()
        yield cluster
    finally:
        client.close()
        client_log.setLevel(level)
