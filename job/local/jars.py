"""The jars that no wheel holds, fetched once into the user's cache. Maven is not needed."""

import hashlib
import os
import tempfile
import time
import zipfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .process import LocalError

CONNECTOR = "org.apache.flink:flink-sql-connector-kafka:5.0.0-2.2"
_CONNECTOR_SHA256 = "5605c691d11a501382c383fecba37a7a552467da5ab7ba904ef5d6f3d62c5616"
_BROKER = ("org.apache.kafka:kafka_2.13:4.1.1", "org.slf4j:slf4j-simple:1.7.36")
_RETRY_SECONDS = (0.5, 2.0)


class JarError(LocalError):
    """A jar is not in the cache and could not be fetched."""


def connector_jar() -> Path:
    """Flink's Kafka connector."""
    (jar,) = _cached([CONNECTOR], transitive=False)
    if hashlib.sha256(jar.read_bytes()).hexdigest() != _CONNECTOR_SHA256:
        raise JarError(f"{jar} has the wrong checksum; delete its folder to fetch it again")
    return jar


def kafka_jars() -> list[Path]:
    """The Kafka broker and all that it depends on."""
    return _cached(_BROKER, transitive=True)


def _cached(coordinates: Sequence[str], *, transitive: bool) -> list[Path]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    name = "-".join(coordinates[0].split(":")[1:])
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
