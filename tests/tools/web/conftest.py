import pytest

from tests.tools.web.making import Topics


@pytest.fixture
def topics(broker):
    return Topics(broker)
