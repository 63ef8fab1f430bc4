import msgspec
from rich.console import Console

from segstream.operators.messages import Event
from segstream.tools.cli.views.overview import Overview
from tests.tools.web.making import event, guess


def test_the_live_table_fits_the_screen_and_shows_names_as_plain_text(events):
    overview = Overview("change-points")
    for stream in [*map(str, range(200)), "[red]x\x1b[2J"]:
        overview.add(msgspec.convert(events[0] | {"stream": stream}, Event))
    console = Console(width=80, height=24, color_system=None)
    with console.capture() as screen:
        console.print(overview)
    assert "201 events in 201 streams" in screen.get()
    assert screen.get().count("[red]x\\x1b[2J") == 2
    assert len(screen.get().splitlines()) <= 24


def test_the_live_table_shows_each_streams_newest_state():
    overview = Overview("change-points")
    for message in [
        event("guessed", 100, 0, 0, None),
        guess("guessed", 100, 7),
        guess("closed", 0, 5),
        event("closed", 100, 0, 0, 1),
        event("off", 100),
    ]:
        overview.add(message)
    console = Console(width=100, height=24, color_system=None)
    with console.capture() as screen:
        console.print(overview)
    rows = [line.split() for line in screen.get().splitlines()]
    assert [row[:2] for row in rows[4:7]] == [["closed", "1"], ["guessed", "7"], ["off", "?"]]
    assert [row[4:7] for row in rows[-3:-1]] == [["0", "->", "?"], ["0", "->", "1"]]
