import pytest

from segstream.operators.formats import diagnostics as diagnostics
from segstream.operators.formats.decoder import Decoder
from segstream.operators.settings import Encoding, Fields
from tests.operators.formats.driving import SECONDS, decode, records_of

MESSAGE = {"unit": {"id": "a"}, "ts": SECONDS, "Temp": 1, "value": 2.5, "rows": [{"value": 1}]}
ENOUGH = diagnostics.ENOUGH_READINGS


@pytest.mark.parametrize(
    ("setting", "given", "absent", "meant"),
    [
        ("channels", ("temp", "value"), "temp", "Temp"),
        ("stream", "unit.Id", "unit.Id", "unit.id"),
        ("stream", "id", "id", "unit.id"),
        ("timestamp", "tts", "tts", "ts"),
        ("readings", "row", "row", "rows"),
    ],
)
def test_a_field_that_never_appears_is_reported_once(setting, given, absent, meant, caplog):
    decoder = Decoder(Fields(**{setting: given}))
    decoder.decode(records_of([MESSAGE] * (ENOUGH - 1)))
    assert decoder.absent_fields() == ()
    for _ in range(3):
        decoder.decode(records_of([MESSAGE]))
    (warning,) = (text for text in caplog.messages if "no message has had" in text)
    assert f"fields.{setting} names {absent!r}" in warning
    assert f"did you mean {meant!r}" in warning
    assert decoder.absent_fields() == (absent,)


def test_a_field_that_appears_late_is_no_longer_absent():
    decoder = Decoder(Fields(timestamp="at"))
    decoder.decode(records_of([{"value": 1.5}] * 1000))
    assert decoder.absent_fields() == ("at",)
    decoder.decode(records_of([{"value": 1.5, "at": SECONDS}]))
    assert decoder.absent_fields() == ()


def test_on_a_quiet_topic_one_message_and_some_time_are_enough(monkeypatch):
    decoder = Decoder(Fields(timestamp="at"))
    monkeypatch.setattr(diagnostics, "ENOUGH_SECONDS", 0)
    assert decoder.absent_fields() == ()
    decoder.decode(records_of([MESSAGE]))
    assert decoder.absent_fields() == ("at",)


@pytest.mark.parametrize(
    ("message", "format", "fields"),
    [
        ({"value": 1}, "json", {"end": "last"}),
        ({"values": [{"when": SECONDS, "x": 1}]}, "json", {"timestamp": "when"}),
        ({"id": 1, "m": [{"v": 1}]}, "json", {"readings": "m", "stream": "id", "value": "v"}),
        (b"air,host=a x=1", "line-protocol", {"stream": "host"}),
    ],
)
def test_fields_that_are_there_or_seldom_due_are_not_reported(message, format, fields):
    decoder = Decoder(Fields(**fields), Encoding(format=format))
    assert decoder.decode(records_of([message] * ENOUGH))[1].letters == []
    assert decoder.absent_fields() == ()


def test_two_sensors_in_one_stream_are_reported(caplog):
    disks = [{"tags": {"host": "a", "disk": d}, "timestamp": SECONDS, "value": 1} for d in "cd"]
    decode(*disks, stream="tags")
    assert caplog.messages == []
    decode(*disks, stream="tags.host")
    assert "'tags.disk' differs" in caplog.text


def test_a_field_that_is_left_out_is_named_once(caplog):
    decode(*[{"value": {"x": 1, "y": f"20,{n}", "ts": SECONDS}} for n in range(5)])
    assert [message.split()[2] for message in caplog.messages] == ["'ts'", "'y'"]


def test_a_time_that_is_not_used_is_named(caplog):
    decode({"time": SECONDS, "value": 0.5})
    assert "'time' is not used" in caplog.text
