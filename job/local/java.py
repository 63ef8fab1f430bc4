"""Finding a Java that Flink and Kafka run on."""

import os
import re
import shutil
import subprocess

from ..errors import LocalError

QUICK_START = ("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
"""Flags for a JVM that does little but start."""

_OLDEST = 17
_CURE = (
    "install Java 17 (Debian, Ubuntu: `sudo apt install openjdk-17-jre-headless`; Fedora: "
    "`sudo dnf install java-17-openjdk-headless`; macOS: `brew install openjdk@17`), "
    "and put it on PATH or set JAVA_HOME"
)


def find_java() -> str:
    """The `java` that Flink's scripts would pick: JAVA_HOME's if that is set, else PATH's."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on PATH"
        raise LocalError(f"Flink and Kafka need Java, and there is none {where}; {_CURE}")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    version = re.search(r'version "(?:1\.)?(\d+)', banner.stderr + banner.stdout)
    if version is None:
        raise LocalError(f"{java} does not run; {_CURE}")
    if int(version[1]) < _OLDEST:
        raise LocalError(f"{java} is Java {version[1]}, which is too old; {_CURE}")
    return java
