"""The `[registry]` table, and the files and secrets that reading a record's bytes needs."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from ...core.errors import SettingsError
from ...operators.settings import Encoding, Registry
from .secrets import check_password, read_file, reveal
from .sections import InputSettings

_URL = re.compile(
    r"https?://(\[[\da-f:.]+\]|[\w-]{1,63}(\.[\w-]{1,63})*\.?)(:(?P<port>\d{1,5}))?(/[\w./:%~+=-]*)?",
    re.ASCII | re.IGNORECASE,
)
_WITH_SCHEMA = ("avro", "protobuf")


class RegistrySettings(Struct, frozen=True, kw_only=True):
    """How to reach a Schema Registry."""

    url: Annotated[str, Meta(description="The registry's address. Empty means there is none.")] = ""
    username: Annotated[str, Meta(description="The user, for HTTP basic authentication.")] = ""
    password: Annotated[
        str, Meta(description="Where the password is: ${env:NAME} or ${file:PATH}")
    ] = "${env:REGISTRY_PASSWORD}"
    ca_file: Annotated[str, Meta(description="PEM file of the authority that signed it.")] = ""

    def __post_init__(self) -> None:
        # No error repeats a value, which may hold a secret.
        check_password("registry.password", self.password)
        if "@" in self.url:
            raise SettingsError(
                "registry.url must not hold a login; use registry.username and registry.password"
            )
        if ":" in self.username:
            raise SettingsError(
                "registry.username must not hold a colon; what follows it is registry.password"
            )
        match = _URL.fullmatch(self.url)
        if self.url and not (match and 0 < int(match["port"] or 80) < 65536):
            raise SettingsError(
                "registry.url must be one http or https address, such as https://registry:8081"
            )


def resolve(source: InputSettings, registry: RegistrySettings) -> Encoding:
    """Read the files and the secrets, or raise ``SettingsError``."""
    encoding = Encoding(
        format=source.format,
        key_format=source.key_format,
        message_type=source.message_type,
        registry=_access(registry),
    )
    if source.message_type and not (source.format == "protobuf" and source.schema_file):
        raise SettingsError(
            'input.message_type goes with input.format = "protobuf" and input.schema_file; '
            "set those, or leave it out"
        )
    if source.schema_file:
        return _with_schema(encoding, source.schema_file)
    if source.format in _WITH_SCHEMA and not registry.url:
        raise SettingsError(
            f'input.format = "{source.format}" needs registry.url or input.schema_file; set one'
        )
    return encoding


def _access(registry: RegistrySettings) -> Registry | None:
    if not registry.url:
        if registry.username or registry.ca_file:
            raise SettingsError("[registry] has a user or a ca_file but no url; set registry.url")
        return None
    if not registry.username and registry.password != RegistrySettings().password:
        raise SettingsError("registry.password has no user; set registry.username")
    return Registry(
        url=registry.url,
        username=registry.username,
        password=reveal("registry.password", registry.password) if registry.username else "",
        authority=_authority(registry) if registry.ca_file else "",
    )


def _authority(registry: RegistrySettings) -> str:
    import ssl

    if not registry.url.lower().startswith("https:"):
        raise SettingsError("registry.ca_file is for TLS; begin registry.url with https://")
    # Only the certificates travel with the job: such a file may hold a key, and comments.
    text = read_file("registry.ca_file", registry.ca_file)
    pem = "\n".join(re.findall(r"-+BEGIN CERTIFICATE-+[^-]+-+END CERTIFICATE-+", text))
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
    except (ssl.SSLError, ValueError, TypeError):
        raise SettingsError(
            f"registry.ca_file: {registry.ca_file} has no valid certificate; give one as PEM"
        ) from None
    return pem


def _with_schema(encoding: Encoding, name: str) -> Encoding:
    if encoding.format not in _WITH_SCHEMA:
        raise SettingsError(
            f'input.schema_file is of no use with input.format = "{encoding.format}"; '
            'set that to "avro" or "protobuf"'
        )
    # These load fastavro and protobuf, which most commands never need.
    from ...operators.formats.schemas import SchemaError, value_parser
    from ...operators.formats.schemas.descriptors import compiled

    path = Path(name).expanduser()
    try:
        schema = path.read_bytes()
        if not schema:
            raise SchemaError("it is empty")
        if encoding.format == "protobuf" and path.suffix == ".proto":
            schema = compiled(path)
        encoding = replace(encoding, schema=schema)
        value_parser(encoding)
    except OSError as error:
        raise SettingsError(f"input.schema_file: cannot read {name}: {error.strerror}") from None
    except SchemaError as error:
        raise SettingsError(f"input.schema_file: cannot use {name}: {error}") from None
    return encoding
