import json
import pickle
import subprocess
import sys

import pytest
import trustme
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from segstream.core import SettingsError
from segstream.job.settings import load_settings
from segstream.operators.formats.schemas import check_registry, value_parser
from segstream.operators.settings import Encoding
from tests.registry import AVRO_READING, PROTOBUF_READING, StandInRegistry

URL = "https://127.0.0.1:8081"
FILES = {
    "reading.avsc": json.dumps(AVRO_READING).encode(),
    "reading.desc": PROTOBUF_READING,
    "empty": b"",
    "bad.pem": b"-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n",
    "part.desc": FileDescriptorSet(file=[{"name": "a", "dependency": ["b"]}]).SerializeToString(),
    "two.proto": b'syntax = "proto3"; package lab; message A {} message B { double value = 1; }',
    "parts.proto": b'syntax = "proto3"; import "two.proto"; message P {} message W { P p = 1; }',
    "bad.proto": b'syntax = "proto3";\nmessage A { dooble value = 1; }',
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("REGISTRY_PASSWORD", raising=False)
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)


def load(**flags):
    section = {"format": "input", "schema_file": "input", "message_type": "input"}
    named = {f"{section.get(name, 'registry')}.{name}": value for name, value in flags.items()}
    return load_settings(flags=named, environ={})


def protobuf(schema_file, **more):
    return {"format": "protobuf", "schema_file": schema_file, **more}


def test_the_default_is_json_with_no_registry():
    assert load().encoding() == Encoding()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"format": "avro"}, "needs registry.url or input.schema_file"),
        ({"format": "protobuf"}, "needs registry.url or input.schema_file"),
        ({"schema_file": "reading.avsc"}, 'of no use with input.format = "json"'),
        ({"format": "avro", "schema_file": "gone"}, "cannot read gone: No such file"),
        ({"format": "avro", "schema_file": "empty"}, "it is empty"),
        ({"format": "avro", "schema_file": "reading.desc"}, "not an Avro schema"),
        ({"format": "avro", "url": URL, "message_type": "A"}, "input.message_type goes with"),
        (protobuf("reading.avsc"), "not a descriptor set; .*--include_imports"),
        (protobuf("part.desc"), "imports b, which is not given"),
        (protobuf("bad.proto"), 'bad.proto:2:13: "dooble" is not defined'),
        (protobuf("two.proto"), "several messages; set input.message_type .*: lab.A, lab.B"),
        (protobuf("two.proto", message_type="C"), "no message 'C'.*: lab.A, lab.B"),
        ({"username": "job"}, "set registry.url"),
        ({"url": URL, "password": "${env:OTHER}"}, "set registry.username"),
        ({"url": URL, "username": "job"}, "variable REGISTRY_PASSWORD, which is not set"),
        ({"url": URL, "ca_file": "gone"}, "registry.ca_file: cannot read gone"),
        ({"url": URL, "ca_file": "empty"}, "no valid certificate"),
        ({"url": URL, "ca_file": "bad.pem"}, "no valid certificate"),
        ({"url": "http://127.0.0.1", "ca_file": "bad.pem"}, "begin registry.url with https"),
    ],
)
def test_a_fault_in_files_or_secrets_is_one_line_and_shows_only_when_they_are_read(flags, message):
    settings = load(**flags)
    with pytest.raises(SettingsError, match=message) as caught:
        settings.encoding()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "flags",
    [
        {"password": "hunter2"},
        {"username": "job:hunter2"},
        {"url": "https://job:hunter2@registry"},
        {"url": "https://registry?token=hunter2"},
        {"url": "registry:8081"},
        {"url": "file:///hunter2"},
        {"url": "http://registry:99999"},
        {"url": "http://a:8081,http://b:8081"},
        {"url": "http://"},
    ],
    ids=str,
)
def test_a_bad_address_or_a_written_secret_is_refused_and_not_repeated(flags):
    with pytest.raises(SettingsError, match=f"registry.{next(iter(flags))} must") as caught:
        load(**flags)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("url", ["http://[::1]:8081/", "https://a-b.example/apis/ccompat/v7"])
def test_usual_addresses_are_taken(url):
    assert load(url=url).encoding().registry.url == url


@pytest.mark.parametrize(
    ("flags", "data", "wanted"),
    [
        ({"format": "avro", "schema_file": "reading.avsc"}, b"\2a" + bytes(9), "stream"),
        (protobuf("reading.desc"), b"", "stream"),
        (protobuf("two.proto", message_type="B"), b"", "value"),
        (protobuf("two.proto", message_type="lab.B"), b"", "value"),
        (protobuf("parts.proto"), b"\x0a\0", "p"),
    ],
)
def test_a_worker_needs_no_copy_of_the_schema_file(tmp_path, flags, data, wanted):
    shipped = pickle.dumps(load(**flags).encoding())
    (tmp_path / flags["schema_file"]).unlink()
    assert wanted in value_parser(pickle.loads(shipped))(data, "readings")


def test_the_password_and_the_authority_reach_the_registry_and_no_repr(tmp_path):
    with StandInRegistry(username="job", password="hunter2", tls=True) as registry:
        key = trustme.CA().private_key_pem.bytes().decode()
        (tmp_path / "ca.pem").write_text(f"# Zürich\n{key}{registry.authority}", encoding="utf-8")
        (tmp_path / "secret").write_text("hunter2\n")
        settings = load(
            url=registry.url, username="job", password="${file:secret}", ca_file="ca.pem"
        )
        encoding = settings.encoding()
        check_registry(encoding.registry)
    assert "hunter2" not in repr((settings, encoding))
    assert "PRIVATE" not in encoding.registry.authority


def test_settings_load_no_library_of_a_format():
    code = "import sys, segstream.job.settings as s; s.load_settings().encoding(); "
    code += "assert not {'fastavro', 'google.protobuf'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
