import pytest

from tests.harness.audit.books import Books


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path / "store")
