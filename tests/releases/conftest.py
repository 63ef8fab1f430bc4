import pytest

from .record import releases


@pytest.fixture(params=releases(), ids=lambda folder: folder.name)
def release(request):
    """The folder with a release's record. record.py writes them."""
    return request.param
