"""The jars that no wheel holds, fetched once into the user's cache. Maven is not needed."""

import hashlib
import os
import tempfile
import time
import zipfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from ..errors import LocalError

_BROKER = ("org.apache.kafka:kafka_2.13:4.1.1", "org.slf4j:slf4j-simple:1.7.36")
_RETRY_SECONDS = (0.5, 2.0)


class JarError(LocalError):
    """A jar is not in the cache and could not be fetched."""


@dataclass(frozen=True)
class Jar:
    """One that the job runs with. A JVM that can load the class `probe` has it already."""

    coordinates: str
    sha256: str
    probe: str = ""

    @property
    def name(self) -> str:
        return f"{_stem(self.coordinates)}.jar"

    def fetch(self) -> Path:
        """Its file in the cache."""
        (jar,) = _cached([self.coordinates], transitive=False)
        if hashlib.sha256(jar.read_bytes()).hexdigest() != self.sha256:
            raise JarError(f"{jar} has the wrong checksum; delete its folder to fetch it again")
        return jar


CONNECTOR = Jar(
    "org.apache.flink:flink-sql-connector-kafka:5.0.0-2.2",
    "5605c691d11a501382c383fecba37a7a552467da5ab7ba904ef5d6f3d62c5616",
)
# The same two apart, where Kafka's classes keep the names that plugins are built against.
PLAIN_CONNECTOR = Jar(
    "org.apache.flink:flink-connector-kafka:5.0.0-2.2",
    "6bb63f7b09930d99745325393b481c092b0c26d626e738b7a1fd6fd8d7d4f1da",
)
CLIENT = Jar(
    "org.apache.kafka:kafka-clients:4.2.0",
    "bcf39f152c5553c2501a491fc4a73c5b0330741e8eed96a481323b8ee89738af",
    "org.apache.kafka.clients.consumer.KafkaConsumer",
)
# Kafka's client loads these late: at the first zstd batch, and for OAuth. Flink has lz4 and snappy.
LIBRARIES = (
    Jar(
        "com.github.luben:zstd-jni:1.5.6-10",
        "b6c3237e24b8252a5a9c3a0e1ae30ef8f323412e74bd358548b7a9e527d676df",
        "com.github.luben.zstd.BufferPool",
    ),
    Jar(
        "com.fasterxml.jackson.core:jackson-annotations:2.18.2",
        "581bd61000ef7648943f781ca05689e56d03f6052748365a8e2b3a9b5d3fa32f",
        "com.fasterxml.jackson.annotation.JsonView",
    ),
    Jar(
        "com.fasterxml.jackson.core:jackson-core:2.18.2",
        "d8054ae7c0d1c2d2f55d28e46026ebe5892881f3fab5f439233184381c3b4a1f",
        "com.fasterxml.jackson.core.JsonToken",
    ),
    Jar(
        "com.fasterxml.jackson.core:jackson-databind:2.18.2",
        "4b364e6850dc89172fcf1d4dd26b8ff5488eda44ff4657e22dd265203dd5ab3c",
        "com.fasterxml.jackson.databind.PropertyName",
    ),
    Jar(
        "org.bitbucket.b_c:jose4j:0.9.6",
        "7314af50cde9c99e8eaf43eee617a23edcc6bb43036221064355094999d837ef",
        "org.jose4j.keys.resolvers.VerificationKeyResolver",
    ),
)


def connector_jar() -> Path:
    """Flink's Kafka connector."""
    return CONNECTOR.fetch()


def job_jars(*, plain: bool = False) -> list[Path]:
    """The connector, and then all that it needs."""
    connector = (PLAIN_CONNECTOR, CLIENT) if plain else (CONNECTOR,)
    return [jar.fetch() for jar in (*connector, *LIBRARIES)]


def kafka_jars() -> list[Path]:
    """The Kafka broker and all that it depends on."""
    return _cached(_BROKER, transitive=True)


def _stem(coordinates: str) -> str:
    return "-".join(coordinates.split(":")[1:])


def _cached(coordinates: Sequence[str], *, transitive: bool) -> list[Path]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    name = _stem(coordinates[0])
    folder = cache / "segstream" / name
    pauses = list(_RETRY_SECONDS)
    while not folder.is_dir():
        try:
            _fill(folder, coordinates, transitive)
        except (OSError, RuntimeError, SyntaxError, ValueError, zipfile.BadZipFile) as error:
            if pauses:
                time.sleep(pauses.pop(0))
            elif not folder.is_dir():  # Otherwise another process got there first.
                raise JarError(
                    f"cannot fetch {name} into {folder.parent} ({type(error).__name__}); check the "
                    "network and that folder, or set MAVEN_MIRROR_URL to a Maven mirror"
                ) from error
    return sorted(folder.glob("*.jar"))


def _fill(folder: Path, coordinates: Sequence[str], transitive: bool) -> None:
    """Fetch beside `folder` and rename, so that an interrupted download is never used."""
    from jgo.maven import MavenContext
    from jgo.parse import Coordinate

    folder.parent.mkdir(parents=True, exist_ok=True)
    mirror = os.environ.get("MAVEN_MIRROR_URL")
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        maven = MavenContext(
            repo_cache=Path(scratch, "repository"),
            remote_repos={"mirror": mirror.rstrip("/")} if mirror else None,
            timeout=20,
        )
        wanted = [maven.create_dependency(Coordinate.parse(text)) for text in coordinates]
        if transitive:
            wanted += maven.resolver.resolve(wanted)[1]
        with ThreadPoolExecutor(4) as pool:
            jars = list(pool.map(lambda dependency: dependency.artifact.resolve(), wanted))
        complete = Path(scratch, "complete")
        complete.mkdir()
        for jar in jars:
            zipfile.ZipFile(jar).close()  # A download that was cut short has no directory.
            jar.rename(complete / jar.name)
        complete.rename(folder)
