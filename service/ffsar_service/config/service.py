"""The settings of the running service."""

from pydantic import Field

from ffsar_service.config.base import Number, Section, Whole
from ffsar_service.config.kafka import KafkaName


class ServiceSettings(Section):
    group: KafkaName = Field("ffsar", description="The consumer group, which also holds the checkpoints.")
    metrics_port: Whole = Field(9108, ge=1, le=65535, description="The port of /metrics.")
    metrics_host: str = Field("127.0.0.1", min_length=1, description="The address that /metrics listens on.")
    pass_timeout_s: Number = Field(
        600.0, ge=1, le=1e7, description="The silence after which a pass with no end marker is closed."
    )
    session_timeout_s: Number = Field(
        10.0, ge=6, le=300, description="The silence after which the group gives a worker's partitions away."
    )
