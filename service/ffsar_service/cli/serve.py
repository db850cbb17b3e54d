import asyncio
import logging
import signal
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

import click

from ffsar_service import __version__
from ffsar_service.cli.settings import CONNECTION, PROCESSING, TOPICS, load_settings, setting_options
from ffsar_service.config import ServiceSettings, hash_settings
from ffsar_service.errors import UserError

log = logging.getLogger(__name__)


@click.command("serve")
@setting_options(*CONNECTION, *TOPICS, *ServiceSettings.model_fields, *PROCESSING)
def command(**flags: Any) -> None:
    """Run the service: read bursts from Kafka, and publish each record exactly once.

    It runs until SIGTERM or Ctrl-C, and waits for a broker that is away.
    """
    settings = load_settings(**flags)
    _stamp_the_log()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        import prometheus_client

        from ffsar_service.monitoring.metrics import Metrics
        from ffsar_service.runner.serve import serve
        from ffsar_service.runner.warm_up import warm_up

        settings_hash = hash_settings(settings.values())
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        metrics, address = Metrics(settings_hash), f"{settings.metrics_host}:{settings.metrics_port}"
        try:
            prometheus_client.start_http_server(settings.metrics_port, settings.metrics_host, metrics.registry)
        except OSError as error:
            raise UserError(f"Cannot serve the metrics on {address}: {error.strerror}.") from error
        log.info("ffsar %s, settings %s, metrics at http://%s/metrics", __version__, settings_hash, address)
        log.info("Loading the kernels. The first start compiles them, which takes about half a minute")
        warm_up(settings)
        asyncio.run(_until_signalled(serve(settings, metrics)))
    log.info("Stopped")


def _stamp_the_log() -> None:
    formatter = logging.Formatter("%(asctime)s.%(msecs)03dZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    formatter.converter = time.gmtime
    for handler in logging.getLogger().handlers:
        handler.setFormatter(formatter)


async def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(work)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task
