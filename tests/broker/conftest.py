import pytest

from broker import Accounts
from tests.support.brokers import broker  # noqa: F401


@pytest.fixture
def accounts(tmp_path):
    return Accounts(tmp_path / "access")
