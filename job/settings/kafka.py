"""How to reach Kafka: brokers, TLS, SASL and client properties.

The settings hold references to secrets, never the secrets, so they are safe to print and to ship.
"""

import re
import zipfile
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from ...core.errors import SettingsError
from .secrets import check_password

_ADDRESS = re.compile(r"(?:\w+://)?(?:\[(?P<ip6>[^\]]+)\]|(?P<host>[\w.-]+)):(?P<port>\d{1,5})")


class KafkaSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[kafka]` table of a job file, shared by the job and the command line."""

    bootstrap_servers: Annotated[
        str, Meta(description="Brokers to start from, as host:port,host:port")
    ] = "localhost:9092"
    tls: Annotated[bool, Meta(description="Encrypt connections. A TLS file implies it")] = False
    ca_file: Annotated[
        str | None, Meta(description="PEM file of the authority that signed the brokers")
    ] = None
    client_file: Annotated[
        str | None, Meta(description="PEM file with the client's PKCS#8 key and certificate chain")
    ] = None
    sasl_mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None,
        Meta(description="Log in with this SASL mechanism"),
    ] = None
    username: Annotated[str | None, Meta(description="The SASL user, or OAuth's client id")] = None
    password: Annotated[
        str, Meta(description="Where the SASL password is: ${env:NAME} or ${file:PATH}")
    ] = "${env:KAFKA_PASSWORD}"
    token_url: Annotated[str | None, Meta(description="Where OAUTHBEARER gets its tokens")] = None
    scope: Annotated[str | None, Meta(description="The scope to ask for there")] = None
    plugins: Annotated[
        tuple[str, ...], Meta(description="Jars with classes that the properties name")
    ] = ()
    properties: Annotated[
        dict[str, str | int | float | bool],
        Meta(description="Any Kafka client properties. Values may hold ${env:NAME}, ${file:PATH}"),
    ] = {}

    def __post_init__(self) -> None:
        self.addresses()
        check_password("kafka.password", self.password)
        if bool(self.sasl_mechanism) != bool(self.username):
            raise SettingsError("kafka.sasl_mechanism and kafka.username go together; set both")
        if bool(self.token_url) != (self.sasl_mechanism == "OAUTHBEARER"):
            raise SettingsError(
                'kafka.token_url and kafka.sasl_mechanism = "OAUTHBEARER" go together; set both'
            )

    def __repr__(self) -> str:
        # A property's value may be a secret that someone wrote out.
        return f"KafkaSettings({self.bootstrap_servers!r}, properties={sorted(self.properties)})"

    @property
    def encrypted(self) -> bool:
        """Whether connections use TLS."""
        return bool(self.tls or self.ca_file or self.client_file)

    def plugin_files(self) -> list[Path]:
        """The jars of `plugins`, which must exist."""
        files = [Path(name).expanduser() for name in self.plugins]
        if bad := [file for file in files if not zipfile.is_zipfile(file)]:
            raise SettingsError(f"kafka.plugins: {bad[0]} is missing, or is not a jar")
        return files

    def addresses(self) -> list[tuple[str, int]]:
        """The host and port of each broker."""
        addresses = []
        for broker in self.bootstrap_servers.split(","):
            match = _ADDRESS.fullmatch(broker.strip())
            if not match or not 0 < int(match["port"]) < 65536:
                raise SettingsError(
                    "kafka.bootstrap_servers must be host:port, or several with commas between "
                    "them, such as localhost:9092"
                )
            addresses.append((match["ip6"] or match["host"], int(match["port"])))
        return addresses
