import msgspec
from rich.console import Console

from segstream.job.cli.views.overview import Overview
from segstream.operators.messages import Event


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
