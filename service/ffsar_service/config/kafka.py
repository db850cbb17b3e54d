"""How to reach Kafka, and the names of the topics."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ffsar_service.config.base import Section


def _is_kafka_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("must be 1 to 249 letters, digits, '.', '_' and '-'")
    return name


def _is_address_list(addresses: str) -> str:
    for address in addresses.split(","):
        match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})", address.strip())
        if not match or not 0 < int(match[1]) < 65536:
            raise ValueError("must be HOST:PORT, or several of them with commas between")
    return addresses.replace(" ", "")


KafkaName = Annotated[str, AfterValidator(_is_kafka_name)]


class KafkaSettings(Section):
    bootstrap: Annotated[str, AfterValidator(_is_address_list)] = Field(
        "127.0.0.1:9092", description="Kafka's address as HOST:PORT, or several with commas between."
    )
    bursts_topic: KafkaName = Field("ffsar.bursts", description="The topic of the raw bursts.")
    waveforms_topic: KafkaName = Field("ffsar.waveforms", description="The topic of the waveforms.")
    parameters_topic: KafkaName = Field("ffsar.parameters", description="The topic of the retracked values.")
    deadletter_topic: KafkaName = Field("ffsar.deadletter", description="The topic of the dead letters.")

    @property
    def topics(self) -> tuple[str, str, str, str]:
        return self.bursts_topic, self.waveforms_topic, self.parameters_topic, self.deadletter_topic

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        if len(set(self.topics)) < len(self.topics):
            raise ValueError(f"the four topics need different names, not {', '.join(self.topics)}")
        return self
