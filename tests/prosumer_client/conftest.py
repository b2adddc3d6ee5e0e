import pytest

from tests.support.clients import open_broker


@pytest.fixture(scope="session")
def _shared_broker(tmp_path_factory):
    with open_broker(tmp_path_factory.mktemp("open-broker")) as broker:
        yield broker


@pytest.fixture
def hub(_shared_broker):
    """A real broker with no accounts, which stands for the market's or the home's own."""
    with _shared_broker.connections:
        yield _shared_broker
