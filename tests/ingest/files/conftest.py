import pytest

from stream_calc.errors import InputError
from tests.support.files import plan_with, read_file, write


@pytest.fixture
def read(tmp_path):
    """Reads this content by a source with these keys."""
    return lambda content, **source: read_file(write(tmp_path / "data.csv", content), plan_with(**source))


@pytest.fixture
def refusal(read):
    def message(content, **source):
        with pytest.raises(InputError) as caught:
            read(content, **source)
        assert "data.csv" in str(caught.value)
        return str(caught.value)

    return message
