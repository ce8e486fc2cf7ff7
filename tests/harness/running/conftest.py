import pytest

from tests.support.bench import Bench
from tests.support.warm import Warm


@pytest.fixture
def bench(server, tmp_path):
    """On each service in turn."""
    return Bench(server, tmp_path)


@pytest.fixture
def braket(braket_server, tmp_path):
    return Bench(braket_server, tmp_path)


@pytest.fixture
def ibm(ibm_server, tmp_path):
    return Bench(ibm_server, tmp_path)


@pytest.fixture(scope="session")
def warm_process():
    warm = Warm()
    yield warm
    warm.close()


@pytest.fixture
def command(warm_process):
    yield warm_process
    warm_process.end_children()
