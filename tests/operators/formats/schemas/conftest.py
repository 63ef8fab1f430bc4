import pytest

from segstream.operators.formats.schemas import cache as cache
from segstream.operators.formats.schemas import registry as client
from tests.registry import StandInRegistry


@pytest.fixture
def registry():
    with StandInRegistry() as running:
        yield running


class Clock:
    """Time that passes only in sleeps. After each, it calls ``on_sleep``."""

    def __init__(self):
        self.now, self.sleeps, self.on_sleep = 0.0, [], lambda: None

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.sleeps.append(seconds)
        assert len(self.sleeps) < 500, "it would wait for ever"
        self.on_sleep()


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    fake = Clock()
    monkeypatch.setattr(client, "time", fake)
    monkeypatch.setattr(cache, "time", fake)
    return fake
