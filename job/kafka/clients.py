"""The Kafka settings in the terms of each client: Flink's connector and kafka-python.

What these functions return holds secrets. Hand it to a client, and never print it.
"""

import re
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core.errors import SettingsError
from ..settings.kafka import KafkaSettings, read_file, reveal

_PLAIN_MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule"
_SCRAM_MODULE = "org.apache.kafka.common.security.scram.ScramLoginModule"
_JAAS_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r"}
_JAAS_QUOTED = r'"(?:[^"\\]|\\.)*"'


class JavaOnlyError(SettingsError):
    """The settings use a login or a key store that only Kafka's Java client has."""


def java_properties(kafka: KafkaSettings) -> dict[str, str]:
    """Client properties for Flink's connector. A table needs `properties.` before each key."""
    return {
        name: _relocate(value) if name.endswith(("jaas.config", "class", "classes")) else value
        for name, value in _client_properties(kafka).items()
    }


def python_config(kafka: KafkaSettings, client: Any) -> dict[str, Any]:
    """Keyword arguments for `client`, which is one of kafka-python's client classes.

    A property that this class does not have is left out: it is meant for another client.
    """
    properties = _client_properties(kafka)
    config: dict[str, Any] = {}
    for name, value in properties.items():
        keyword = name.replace(".", "_")
        if keyword in client.DEFAULT_CONFIG and not name.endswith(("serializer", "strategy")):
            config[keyword] = _python_value(value, client.DEFAULT_CONFIG[keyword])
    protocol = config["security_protocol"] = properties["security.protocol"].upper()
    if protocol.endswith("SSL"):
        config["ssl_context"] = _tls_context(properties)
    if protocol.startswith("SASL"):
        config |= _login(properties)
    return config


def _client_properties(kafka: KafkaSettings) -> dict[str, str]:
    """The settings as Kafka's standard properties. Those passed through have the last word."""
    properties = {
        "bootstrap.servers": ",".join(
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            for host, port in kafka.addresses()
        ),
        "security.protocol": ("SASL_" if kafka.sasl_mechanism else "")
        + ("SSL" if kafka.encrypted else "PLAINTEXT"),
    }
    if kafka.ca_file:
        # By value, so that the TaskManagers need no copy of the file.
        properties["ssl.truststore.type"] = "PEM"
        properties["ssl.truststore.certificates"] = read_file("kafka.ca_file", kafka.ca_file)
    if kafka.client_file:
        # By path, because Flink does not mask an inline key when it lists a table's options.
        properties["ssl.keystore.type"] = "PEM"
        properties["ssl.keystore.location"] = str(Path(kafka.client_file).expanduser().absolute())
    if kafka.sasl_mechanism and kafka.username:
        module = _PLAIN_MODULE if kafka.sasl_mechanism == "PLAIN" else _SCRAM_MODULE
        username = jaas_quote(reveal("kafka.username", kafka.username))
        password = jaas_quote(reveal("kafka.password", kafka.password))
        properties["sasl.mechanism"] = kafka.sasl_mechanism
        properties["sasl.jaas.config"] = (
            f"{module} required username={username} password={password};"
        )
    for name, value in kafka.properties.items():
        text = value if isinstance(value, str) else str(value).lower()
        properties[name] = reveal(f"kafka.properties.{name}", text)
    return properties


def jaas_quote(text: str) -> str:
    """`text` as one JAAS value, whatever it holds."""
    return '"' + text.translate(str.maketrans(_JAAS_ESCAPES)) + '"'


def _jaas_unquote(value: str) -> str:
    if not value.startswith('"'):
        return value
    characters = {escape: character for character, escape in _JAAS_ESCAPES.items()}
    return re.sub(r"\\.", lambda escape: characters.get(escape[0], escape[0][1]), value[1:-1])


def _relocate(value: str) -> str:
    """Name Kafka's classes as the connector's jar does, and leave quoted text alone."""
    return re.sub(
        rf"({_JAAS_QUOTED})|(?<![\w.])org\.apache\.kafka\.",
        lambda match: match[1] or f"org.apache.flink.kafka.shaded.{match[0]}",
        value,
    )


def _python_value(text: str, default: object) -> object:
    if isinstance(default, bool):
        return text.lower() == "true"
    if isinstance(default, int | float) and re.fullmatch(r"-?\d+", text):
        return int(text)
    return None if default is None and text == "none" else text


def _login(properties: Mapping[str, str]) -> dict[str, str]:
    mechanism = properties.get("sasl.mechanism", "GSSAPI")
    pairs = re.findall(
        rf"(\w+)\s*=\s*({_JAAS_QUOTED}|[^\s;]+)", properties.get("sasl.jaas.config", "")
    )
    options = {name: _jaas_unquote(value) for name, value in pairs}
    if not mechanism.startswith(("PLAIN", "SCRAM")) or not {"username", "password"} <= set(options):
        raise JavaOnlyError(
            "the command line logs in with PLAIN or SCRAM only; "
            "set kafka.sasl_mechanism, kafka.username and kafka.password"
        )
    return {
        "sasl_plain_username": options["username"],
        "sasl_plain_password": options["password"],
    }


def _tls_context(properties: Mapping[str, str]) -> ssl.SSLContext:
    if "ssl.keystore.key" in properties or any(
        f"ssl.{store}.location" in properties and properties.get(f"ssl.{store}.type") != "PEM"
        for store in ("truststore", "keystore")
    ):
        raise JavaOnlyError(
            "the command line reads PEM files only; set kafka.ca_file and kafka.client_file"
        )
    try:
        context = ssl.create_default_context(
            cafile=properties.get("ssl.truststore.location"),
            cadata=properties.get("ssl.truststore.certificates"),
        )
    except (OSError, TypeError):
        raise SettingsError("kafka.ca_file holds no certificate; give a PEM file") from None
    context.check_hostname = properties.get("ssl.endpoint.identification.algorithm") != ""
    if path := properties.get("ssl.keystore.location"):
        try:
            context.load_cert_chain(path, password=properties.get("ssl.key.password", ""))
        except OSError:
            raise SettingsError(
                f"kafka.client_file: cannot load a key and a certificate from {path}; give one PEM "
                "file with both, and the property ssl.key.password if the key is encrypted"
            ) from None
    return context
