"""How mission files are read. These settings shape the bursts, so the service never needs them."""

from ffsar_service.config.base import Section


class InputSettings(Section):
    pass
