"""`segstream watch --web` as a process of its own, with the real broker and a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import psutil
import pytest
import requests
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from segstream.tools.cli.app import build_app
from tests.tools.web.making import Topics, block, event, guess, letter, profile, reading

SCRIPT = "<script>window.broken = true</script>"
MARKUP = '<a href="//elsewhere.invalid"><img src=x onerror="window.broken = true">'
TAB10 = {0: "rgb(31, 119, 180)", 1: "rgb(255, 127, 14)", 2: "rgb(44, 160, 44)"}
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

expect.set_options(timeout=60_000)


@contextmanager
def watching(topics, *flags):
    command = [sys.executable, "-m", "segstream.tools.cli", "watch", "--web", "--port", "0", *flags]
    command += [f"--set={key}={value}" for key, value in topics.flags.items()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            assert "http://" in line, line + process.stderr.read()
            yield process, re.search(r"http://\S+", line)[0]
        finally:
            process.kill()


def serve_a_fleet(broker):
    topics = Topics(broker)
    topics.create()
    topics.send("readings", *(reading(f"fan-{n}", 0) for n in range(120)))
    with watching(topics, "--allow-host", "Plant.example") as (_, url):
        yield topics, url


@pytest.fixture
def served(broker):
    yield from serve_a_fleet(broker)


@pytest.fixture(scope="module")
def shared(broker):
    """For the tests that send nothing to its topics."""
    yield from serve_a_fleet(broker)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def page(browser):
    """A tab in which no script may fail, and from which no request may leave this machine."""
    faults, hosts = [], set()
    with browser.new_context(viewport={"width": 1300, "height": 900}) as context:
        tab = context.new_page()
        tab.on("pageerror", faults.append)
        tab.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        tab.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        yield tab
        assert tab.evaluate("window.broken") is None
    assert (faults, hosts) == ([], {"127.0.0.1"})


def expect_colours(page, *states):
    lines = page.locator("#plots figure").first.locator(".scatterlayer .trace:has(.js-line)")
    expect(lines).to_have_count(len(states))
    for place, state in enumerate(states):
        expect(lines.nth(place).locator(".js-line").first).to_have_css("stroke", TAB10[state % 10])


def test_a_chosen_stream_shows_its_history_and_then_a_new_event(served, page):
    topics, url = served
    topics.send("readings", block("pump", 0, [1, 2] * 100))
    topics.send("states", guess("pump", 0, 0))
    page.goto(url)
    rows = page.locator("#streams tbody tr")
    expect(rows).to_have_count(50)
    page.get_by_role("button", name="Next").click()
    expect(rows.first).to_contain_text("fan-50")
    page.get_by_label("Search streams").fill("PUM")
    expect(rows).to_have_count(1)
    rows.click()
    expect(page.locator("#name")).to_have_text("pump")
    assert page.url == f"{url}#stream=pump"
    expect_colours(page, 0)
    expect(page.locator("#no-events")).to_be_visible()

    topics.send("readings", block("pump", 200, [5, 6] * 100))
    topics.send("events", event("pump", 200, 0, 0, 1))
    topics.send("profiles", profile("pump", range(50, 300)))
    cells = [
        "2025-06-15 15:10:00",
        "level",
        "0 → 1",
        "40 s · 40 samples",
        "200",
        "0.90",
        "mean 1 → 5",
    ]
    expect(page.locator("#events td")).to_have_text(cells)
    expect(page.locator("#plots .annotation-text")).to_have_text("level+40 s")
    expect(page.locator("#plots figure").last.locator(".js-line")).to_have_count(1)
    expect(page.locator("#plots figure").last).to_contain_text("Score profile")
    expect_colours(page, 0, 1)

    topics.send("states", guess("pump", 200, 42))
    expect(rows.locator("td").nth(1)).to_have_text("42")
    expect_colours(page, 0, 42)
    expect(page.locator("#events td").nth(2)).to_have_text("0 → 42")

    box = page.locator("#plots .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.85 * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    expect(page.locator("#extent")).to_have_text(re.compile(r"^(9\d|10\d) of 400 samples"))
    expect_colours(page, 42)
    page.get_by_role("button", name="Back to live").click()
    expect(page.locator("#extent")).to_contain_text("400 of 400 samples")

    topics.send("events", event("pump", 300, 200, deviation="shift", expected={"value": 4.0}))
    expect(page.locator("#events")).to_contain_text("higher: 5 against 4 expected (+25%)")


def test_names_and_messages_from_kafka_stay_text(served, page):
    topics, url = served
    topics.send("readings", *(reading(SCRIPT, n, {MARKUP: n, "b": 1}) for n in range(100)))
    topics.send("events", event(SCRIPT, 50, kind=MARKUP, channels=(MARKUP,)))
    topics.send("dead_letters", letter("wrong_type", MARKUP, SCRIPT, SCRIPT.encode()))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{url}#stream={quote(SCRIPT)}")
    expect(page.locator("#streams").get_by_role("link", name=SCRIPT)).to_have_text(SCRIPT)
    expect(page.locator("#name")).to_have_text(SCRIPT)
    expect(page.locator("figcaption").first).to_have_text(MARKUP)
    expect(page.locator("#events")).to_contain_text(MARKUP[:40])
    expect(page.locator("#plots .annotation-text")).to_have_text("change+40 s")
    page.get_by_text("wrong_type").click()
    expect(page.locator(".letter p")).to_have_text(MARKUP)
    expect(page.locator(".letter pre")).to_have_text(SCRIPT)
    assert page.locator("main :is(script, img, a:not([href^='#stream=']))").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_page_says_when_kafka_is_away_and_ctrl_c_ends_it(broker, topics, page):
    topics.create()
    del topics.flags["output.states"]
    topics.send("readings", reading("pump-1", 0), reading("fan", 0))
    server = psutil.Process(broker._process.pid)
    with watching(topics, "--stream", "pump-*") as (process, url):
        page.goto(url)
        expect(page.locator("#streams a")).to_have_text(["pump-1"])
        expect(page.locator("#state")).to_contain_text("set output.states")
        server.suspend()
        try:
            expect(page.locator("#health")).to_have_text("Kafka is away")
            expect(page.locator("#notices")).to_contain_text(f"{broker.address} does not answer")
        finally:
            server.resume()
        topics.send("readings", reading("pump-2", 0))
        expect(page.locator("#streams a")).to_have_text(["pump-1", "pump-2"])
        expect(page.locator("#health")).to_have_text("Live")
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, "")
        expect(page.locator("#health")).to_have_text("No connection")


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:1234", 200),
        ("[::1]:1234", 200),
        ("plant.example", 200),
        ("other.example", 403),
        ("localhost.other.example", 403),
        ("192.0.2.1", 403),
        ("", 403),
    ],
)
def test_a_foreign_host_is_refused(shared, host, status):
    for path in ("", "api/streams"):
        assert requests.get(shared[1] + path, headers={"Host": host}).status_code == status


def test_it_listens_on_loopback_and_only_reads(shared):
    _, url = shared
    assert urlsplit(url).hostname == "127.0.0.1"
    assert "default-src 'none'" in requests.get(url).headers["Content-Security-Policy"]
    for path in ("", "api/streams", "api/stream?name=fan-1"):
        for verb in ("POST", "DELETE"):
            assert requests.request(verb, url + path).status_code == 405
    assert requests.get(url + "%2e%2e/server.py").status_code == 404
    for query in ("streams?page=-1", "streams?order=x", "stream", "stream?name=fan-1&start=nan"):
        assert requests.get(f"{url}api/{query}").status_code == 400


def refusal(*words):
    result = CliRunner().invoke(build_app(list(words)), words, catch_exceptions=False)
    assert result.stderr.count("\n") == 1
    return result.exit_code, result.stderr


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("watch --web --json", "--json does not go with --web"),
        ("watch --web --idle 0", "--idle does not go with --web"),
        ("watch --port 0", "add --web"),
        ("demo --port 0", "add --web"),
        ("demo --web --feed", "segstream watch --web"),
        ("watch --web --host é..x", "an address of this machine"),
    ],
)
def test_flags_that_make_no_sense_are_refused(words, cure):
    code, message = refusal(*words.split())
    assert (code, cure in message) == (2, True), message


@pytest.mark.parametrize("command", ["watch", "demo"])
def test_a_port_in_use_or_a_missing_extra_is_named_before_anything_starts(command, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        code, message = refusal(command, "--web", "--port", str(other.getsockname()[1]))
    assert (code, "is in use; pick another with --port" in message) == (1, True)
    monkeypatch.setitem(sys.modules, "plotly", None)
    code, message = refusal(command, "--web")
    assert (code, "pip install '.[web]'" in message) == (1, True)
