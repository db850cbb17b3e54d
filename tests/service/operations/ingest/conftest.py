from contextlib import ExitStack, closing

import pytest

from tests.support.granules import ROWS, Station, bursts_in, cut


@pytest.fixture(scope="module")
def source(simulated):
    return simulated("point", seconds=23.0)


@pytest.fixture(scope="module")
def granules(source, tmp_path_factory):
    return cut(source, tmp_path_factory.mktemp("granules"), ROWS)


@pytest.fixture(scope="module")
def whole(granules):
    return bursts_in(*granules)


@pytest.fixture
def make_station(tmp_path):
    with ExitStack() as stations:
        yield lambda **options: stations.enter_context(closing(Station(tmp_path, **options)))


@pytest.fixture
def station(make_station):
    return make_station()
