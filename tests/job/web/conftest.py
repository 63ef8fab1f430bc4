import pytest

from tests.job.web.making import Topics


@pytest.fixture
def topics(broker):
    return Topics(broker)
