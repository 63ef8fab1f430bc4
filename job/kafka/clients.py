"""The Kafka settings in the terms of each client: Flink's connector and kafka-python.

What these functions return holds secrets. Hand it to a client, and never print it.
"""

import re
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core.errors import SettingsError
from ..settings.kafka import KafkaSettings
from ..settings.secrets import read_file, reveal

SHADE = "org.apache.flink.kafka.shaded."
"""What Flink's all-in-one connector puts before the names of Kafka's classes."""

_SECURITY = "org.apache.kafka.common.security"
_TOKEN_URL = "sasl.oauthbearer.token.endpoint.url"
# Properties whose values hold the names of classes.
_NAMING_CLASSES = ("jaas.config", "class", "classes", "serializer", "reporters")
# kafka-python takes objects for these, and not the text that Java's client takes.
_OBJECTS = ("serializer", "provider", "context", "version")
_JAAS_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r"}
_JAAS_QUOTED = r'"(?:[^"\\]|\\.)*"'


class JavaOnlyError(SettingsError):
    """The settings use a login or a key store that only Kafka's Java client has."""


def java_properties(
    kafka: KafkaSettings, defaults: Mapping[str, str] | None = None, *, shaded: bool = True
) -> dict[str, str]:
    """Client properties for Flink's connector, with Kafka's classes named as it has them."""
    return {
        name: _rename(value, SHADE * shaded) if name.endswith(_NAMING_CLASSES) else value
        for name, value in {**(defaults or {}), **_client_properties(kafka)}.items()
    }


def named_classes(kafka: KafkaSettings) -> list[str]:
    """The classes in the properties that are not Kafka's own."""
    values = [v for name, v in _client_properties(kafka).items() if name.endswith(_NAMING_CLASSES)]
    # Only the first word of a login is a class. The rest may be secret.
    lists = filter(None, (re.match(r"\s*[\w.$]+(?:, *[\w.$]+)*", value) for value in values))
    every = [name.strip() for listed in lists for name in listed[0].split(",")]
    return [name for name in every if not name.startswith((SHADE, "org.apache.kafka."))]


def python_config(kafka: KafkaSettings, client: Any) -> dict[str, Any]:
    """Keyword arguments for `client`, which is one of kafka-python's client classes.

    A property that this class does not have is left out: it is meant for another client.
    """
    properties = _client_properties(kafka)
    config: dict[str, Any] = {}
    for name, value in properties.items():
        keyword = name.replace(".", "_")
        default = client.DEFAULT_CONFIG.get(keyword, ())
        if isinstance(default, str | int | float | None) and not name.endswith(_OBJECTS):
            config[keyword] = _python_value(value, default)
    protocol = config["security_protocol"] = properties["security.protocol"].upper()
    if protocol.endswith("SSL"):
        config["ssl_context"] = _tls_context(properties)
    if protocol.startswith("SASL"):
        config |= _login(properties)
    return config


def _client_properties(kafka: KafkaSettings) -> dict[str, str]:
    """The settings as Kafka's standard properties. Those passed through have the last word."""
    hosts = [(f"[{host}]" if ":" in host else host, port) for host, port in kafka.addresses()]
    transport = "SSL" if kafka.encrypted else "PLAINTEXT"
    properties = {
        "bootstrap.servers": ",".join(f"{host}:{port}" for host, port in hosts),
        "security.protocol": f"SASL_{transport}" if kafka.sasl_mechanism else transport,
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
        properties["sasl.mechanism"] = kafka.sasl_mechanism
        properties |= _java_login(kafka, kafka.username)
    for name, value in kafka.properties.items():
        text = value if isinstance(value, str) else str(value).lower()
        properties[name] = reveal(f"kafka.properties.{name}", text)
    return properties


def _java_login(kafka: KafkaSettings, user: str) -> dict[str, str]:
    username = jaas_quote(reveal("kafka.username", user))
    password = jaas_quote(reveal("kafka.password", kafka.password))
    if kafka.token_url:
        scope = f" scope={jaas_quote(kafka.scope)}" if kafka.scope else ""
        oauth = f"{_SECURITY}.oauthbearer.OAuthBearerLogin"
        login = f"{oauth}Module required clientId={username} clientSecret={password}{scope};"
        return {
            "sasl.jaas.config": login,
            "sasl.login.callback.handler.class": f"{oauth}CallbackHandler",
            _TOKEN_URL: kafka.token_url,
        }
    module = "plain.Plain" if kafka.sasl_mechanism == "PLAIN" else "scram.Scram"
    login = f"{_SECURITY}.{module}LoginModule required username={username} password={password};"
    return {"sasl.jaas.config": login}


def jaas_quote(text: str) -> str:
    """`text` as one JAAS value, whatever it holds."""
    return '"' + text.translate(str.maketrans(_JAAS_ESCAPES)) + '"'


def _jaas_unquote(value: str) -> str:
    if not value.startswith('"'):
        return value
    characters = {escape: character for character, escape in _JAAS_ESCAPES.items()}
    return re.sub(r"\\.", lambda escape: characters.get(escape[0], escape[0][1]), value[1:-1])


def _rename(value: str, prefix: str) -> str:
    """Put `prefix` before the names of Kafka's classes, and leave quoted text alone."""
    return re.sub(
        rf"({_JAAS_QUOTED})|(?<![\w.])(?:{re.escape(SHADE)})?(org\.apache\.kafka\.)",
        lambda match: match[1] or prefix + match[2],
        value,
    )


def _python_value(text: str, default: object) -> object:
    if isinstance(default, bool):
        return text.lower() == "true"
    if isinstance(default, int | float) and re.fullmatch(r"-?\d+", text):
        return int(text)
    return None if default is None and text == "none" else text


def _login(properties: Mapping[str, str]) -> dict[str, object]:
    mechanism = properties.get("sasl.mechanism", "GSSAPI")
    login = properties.get("sasl.jaas.config", "")
    pairs = re.findall(rf"(\w+)\s*=\s*({_JAAS_QUOTED}|[^\s;]+)", login)
    options = {name: _jaas_unquote(value) for name, value in pairs}
    if _TOKEN_URL in properties and {"clientId", "clientSecret"} <= set(options):
        from .oauth import TokenProvider

        return {"sasl_oauth_token_provider": TokenProvider(properties[_TOKEN_URL], options)}
    if not mechanism.startswith(("PLAIN", "SCRAM")) or not {"username", "password"} <= set(options):
        raise JavaOnlyError(
            "the command line logs in with PLAIN, SCRAM or OAuth's client credentials only; "
            "set kafka.sasl_mechanism, kafka.username and kafka.password"
        )
    return {"sasl_plain_username": options["username"], "sasl_plain_password": options["password"]}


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
