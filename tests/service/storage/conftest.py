import pytest

from service.storage.database import Database


@pytest.fixture
def database(database_url):
    with Database.open(database_url) as database:
        yield database
