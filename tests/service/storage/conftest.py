import pytest

from service.storage.database import Database


@pytest.fixture
def store(database_url):
    with Database.open(database_url) as store:
        yield store
