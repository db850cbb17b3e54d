"""The missions that can be read. The first that recognises a file reads it."""

from ffsar_service.missions.cryosat2 import CryoSat2Reader
from ffsar_service.missions.reader import Reader
from ffsar_service.missions.sentinel3 import Sentinel3Reader
from ffsar_service.missions.sentinel6 import Sentinel6Reader

READERS: tuple[type[Reader], ...] = (Sentinel3Reader, CryoSat2Reader, Sentinel6Reader)
