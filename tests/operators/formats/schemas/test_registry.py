import json
import logging
import socket

import pytest

from segstream.core import SettingsError
from segstream.operators.formats.schemas import (
    RegistryError,
    cache,
    check_registry,
    key_parser,
    schema_type,
)
from segstream.operators.formats.schemas import registry as client
from segstream.operators.settings import Encoding, Registry
from tests.operators.formats.schemas.making import READING, access, by_registry, framed, letter
from tests.registry import StandInRegistry, avro_serializer, json_serializer, protobuf_serializer

SECRET = "hunter2-ü"
SERIALIZERS = {"avro": avro_serializer, "protobuf": protobuf_serializer, "json": json_serializer}


def seven(registry):
    return framed(registry.register("numbers", '"long"'), b"\x0e")


def refusal(code):
    return int(str(code)[:3]), {"error_code": code, "message": "no"}


def test_an_outage_is_waited_out_with_growing_pauses_and_a_log(registry, clock, caplog):
    data, parse = seven(registry), by_registry(registry)
    registry.stop()
    clock.on_sleep = lambda: len(clock.sleeps) == 8 and registry.start()
    assert parse(data) == 7
    assert clock.sleeps == [0.25, 0.5, 1, 2, 4, 8, 10, 10]
    assert "cannot be reached (connection refused)" in caplog.messages[0]
    assert "answers again" in caplog.messages[-1]
    registry.stop()
    assert parse(data) == 7


@pytest.mark.parametrize(
    "reply",
    [
        *map(refusal, [401, 40301, 404, 429, 50001, 50002, 503]),
        (404, b"<html>Not Found</html>"),
        (404, {"message": "no route"}),
        (502, b""),
        (200, b"<html>Log in</html>"),
        (200, {"status": "ok"}),
        (302, "/schemas/ids/1"),
    ],
    ids=str,
)
def test_no_trouble_of_the_whole_registry_makes_a_letter(registry, clock, reply):
    registry.intercept = lambda path: reply if clock.now < 2 * client.GRACE_S else None
    assert by_registry(registry)(seven(registry)) == 7
    assert clock.now >= 2 * client.GRACE_S


def test_a_proxy_that_hides_one_path_makes_no_letter(registry, clock):
    def hide(path):
        return (404, b"") if path.endswith("/1") and clock.now < 2 * client.GRACE_S else None

    registry.intercept = hide
    assert by_registry(registry)(seven(registry)) == 7


def test_a_silent_registry_times_out_and_patience_ends_the_wait(clock):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        stand_in = StandInRegistry()
        stand_in.url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(RegistryError, match="timed out"):
            by_registry(stand_in, patience_s=0.05)(framed(1))
    assert clock.now == 0.05


def test_a_schema_that_a_healthy_registry_keeps_failing_on_costs_one_wait(registry, clock):
    data, parse = seven(registry), by_registry(registry)
    registry.intercept = lambda path: refusal(50001) if path.endswith("/1") else None
    assert "keeps refusing it (HTTP 500, error 50001)" in letter(parse, data)
    assert client.GRACE_S <= clock.now < 2 * client.GRACE_S
    clock.now += cache.REMEMBER_S
    sleeps = len(clock.sleeps)
    assert "keeps refusing" in letter(parse, data)
    assert len(clock.sleeps) == sleeps
    clock.now += cache.REMEMBER_S
    registry.intercept = lambda path: None
    assert parse(data) == 7


def test_a_registry_that_forbids_unknown_ids_costs_one_wait_for_all_junk(registry, clock):
    data, parse = seven(registry), by_registry(registry)
    allowed = ("/schemas/ids/1", "/subjects?limit=1")
    registry.intercept = lambda path: None if path in allowed else refusal(40301)
    check_registry(access(registry))
    for schema_id in range(50, 60):
        assert letter(parse, framed(schema_id)).startswith("unknown_schema")
    assert clock.now < 2 * client.GRACE_S
    assert parse(data) == 7


def test_an_unknown_id_is_a_letter_and_is_asked_for_again_only_later(registry, clock):
    parse = by_registry(registry)
    for _ in range(50):
        assert letter(parse, framed(1, b"\x0e")).startswith("unknown_schema: schema 1 ")
    assert registry.requests == 2
    data = seven(registry)
    clock.now += cache.REMEMBER_S
    assert parse(data) == 7


def test_a_replica_that_lags_a_moment_makes_no_letter(registry, clock):
    clock.on_sleep = lambda: seven(registry)
    assert by_registry(registry)(framed(1, b"\x0e")) == 7


def test_junk_neither_stalls_the_job_nor_displaces_schemas(registry, clock, monkeypatch):
    monkeypatch.setattr(cache, "MAX_SCHEMAS", 5)
    data, parse = seven(registry), by_registry(registry)
    parse(data)
    for schema_id in range(100, 120):
        letter(parse, framed(schema_id))
    assert clock.sleeps == [cache.SECOND_LOOK_S]
    registry.stop()
    assert parse(data) == 7


def test_the_cache_is_bounded(registry, monkeypatch):
    monkeypatch.setattr(cache, "MAX_SCHEMAS", 3)
    parse = by_registry(registry)
    ids = [registry.register("s", json.dumps({"type": "long", "doc": str(n)})) for n in range(4)]
    assert [parse(framed(schema_id, b"\x0e")) for schema_id in (*ids, ids[3], ids[0])] == [7] * 6
    assert registry.requests == 5


@pytest.mark.parametrize("kind", ["avro", "protobuf"])
def test_topics_with_the_same_schema_share_its_reader(registry, kind):
    prefix = SERIALIZERS[kind](registry)(READING)[:5]
    schemas = cache.SchemaCache(access(registry), "value")
    assert schemas.find(prefix, "a") is schemas.find(prefix, "b")


def test_one_text_with_other_imports_gets_a_reader_of_its_own(registry):
    answers = {}
    for topic in "ab":
        part = {"name": "Part", "subject": topic, "version": 1}
        whole = {"schema": '"Part"', "references": [part]}
        enum = json.dumps({"type": "enum", "name": "Part", "symbols": [topic]})
        answers[f"/schemas/ids/1?subject={topic}-key"] = 200, whole
        answers[f"/subjects/{topic}/versions/1?deleted=true"] = 200, {"schema": enum}
    registry.intercept = answers.get
    parse = key_parser(access(registry))
    assert [parse(framed(1, b"\0"), topic) for topic in "abab"] == list("abab")


@pytest.mark.parametrize("schema_id", [0, -1, -(2**31)])
def test_an_impossible_id_needs_no_registry(registry, schema_id):
    assert letter(by_registry(registry), framed(schema_id)).startswith("unknown_schema")
    assert registry.requests == 0


def to(subject, version=1):
    return [{"name": "Other", "subject": subject, "version": version}]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (("{",), "not an Avro schema"),
        (("[" * 100_000,), "not an Avro schema"),
        (('{"type": "record", "name": "R"}',), "lacks 'fields'"),
        (('"Other"',), "'Other' is not defined"),
        (('"Other"', "AVRO", to("gone")), "version 1 of 'gone', and the registry does not"),
        (('"Other"', "AVRO", to("s", 0)), "error 42202"),
        (('"Other"', "AVRO", to("s")), "in a circle"),
        (('"Other"', "AVRO", [{"name": "Other"}]), "malformed"),
        (("<schema/>", "XSD"), "its type is xsd"),
        (('import "gone.proto";', "PROTOBUF"), "gone.proto"),
    ],
    ids=range(10),
)
def test_a_schema_that_cannot_be_used_is_a_letter(registry, entry, cause):
    found = letter(by_registry(registry), framed(registry.register("s", *entry)))
    assert found.startswith("unknown_schema")
    assert cause in found


def test_references_without_end_are_a_letter(registry):
    def endless(path):
        return 200, {"schema": '"long"', "references": to("s", registry.requests)}

    registry.intercept = endless
    assert "more than 200 references" in letter(by_registry(registry), framed(1))


@pytest.mark.parametrize("kind", SERIALIZERS)
def test_a_schema_of_another_type_names_the_setting(registry, kind):
    data = SERIALIZERS[kind](registry)(READING)
    parse = by_registry(registry, "protobuf" if kind == "avro" else "avro")
    assert f'set input.format = "{kind}"' in letter(parse, data)
    assert "set input.schema_file" in letter(parse, b"\1" + data)
    encoding = Encoding(registry=access(registry))
    found = [schema_type(encoding, each) for each in (data, b"{}", framed(99))]
    assert found == [kind, None, None]


@pytest.mark.parametrize("kind", SERIALIZERS)
def test_a_key_is_read_whatever_its_type(registry, kind):
    key = SERIALIZERS[kind](registry, key=True)(READING)
    parse = key_parser(access(registry))
    assert parse(key, None)["stream"] == "pump-7"
    cut = letter(lambda data: parse(data, None), key[:-1])
    assert cut.startswith("invalid_format: in the Kafka key")


def test_a_login_works_over_tls_and_each_fault_has_its_cure():
    with StandInRegistry(username="job", password=SECRET, tls=True) as secure:
        assert by_registry(secure)(avro_serializer(secure)(READING))["value"] == 21.5
        check_registry(access(secure))
        for changes, cure in [
            ({"password": "wrong"}, "refused the login .* registry.password"),
            ({"username": ""}, "wants a login"),
            ({"authority": ""}, "not trusted .* registry.ca_file"),
            ({"url": secure.url.replace("127.0.0.1", "localhost")}, "not trusted for that name"),
            ({"url": secure.url.replace("https", "http")}, "http or https"),
            ({"url": secure.url + "/api"}, "does not answer as a Schema Registry .* path"),
        ]:
            with pytest.raises(RegistryError, match=cure):
                check_registry(access(secure, **changes))
    with pytest.raises(RegistryError, match="cannot be reached"):
        check_registry(access(secure))


def test_the_password_shows_nowhere_even_if_the_registry_repeats_it(clock, caplog):
    caplog.set_level(logging.DEBUG)
    with StandInRegistry(username="job", password=SECRET) as leaky:

        def repeat(path):
            code = 401 if clock.now < 1 else 40403
            return refusal(code)[0], {"error_code": code, "message": f"{SECRET} {leaky.logins}"}

        leaky.intercept = repeat
        with pytest.raises(RegistryError) as caught:
            check_registry(access(leaky))
        shown = [caught.value, letter(by_registry(leaky), framed(1)), caplog.text]
    shown.append(Encoding(registry=access(leaky)))
    (login,) = leaky.logins
    assert "refused the login" in caplog.text
    assert [secret for secret in ("hunter2", login.split()[1]) if secret in repr(shown)] == []
    with pytest.raises(SettingsError, match="must not hold a login"):
        Registry(url="http://job:hunter2@127.0.0.1")


def test_a_redirect_is_followed_only_within_the_registry(registry):
    with StandInRegistry(username="job", password=SECRET) as first:
        seven(first)
        first.intercept = lambda path: (307, path[4:]) if path.startswith("/old") else None
        assert by_registry(first, url=first.url + "/old/")(framed(1, b"\x0e")) == 7
        first.intercept = lambda path: (307, registry.url + path)
        with pytest.raises(RegistryError, match="redirects elsewhere"):
            check_registry(access(first))
    assert registry.requests == 0
