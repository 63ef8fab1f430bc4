"""The project's real Java classes in one JVM, with Flink's test harness and no cluster."""

import atexit
import os
import shutil
import tempfile
from base64 import b64decode
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from segstream.job.kafka.jars import Jar, job_jars
from segstream.job.local.java import QUICK_START

HARNESS = (
    Jar(
        "org.apache.flink:flink-runtime:jar:tests:2.2.1",
        "6bd3fde1da4f406407ca1f57fcfc35b1ccfd45d338c0679af58fa1243b209d21",
    ),
    Jar(
        "org.apache.flink:flink-core:jar:tests:2.2.1",
        "f6a55c3f7c700dcd33ae18d4295178e0222c550f2516171617c73811178aa0d5",
    ),
    Jar(
        "org.apache.flink:flink-test-utils-junit:2.2.1",
        "875f2f1526434b1463fa42d6f43af1362872702bac8f29c7a77261492f1d1aad",
    ),
)


@cache
def jvm():
    """py4j's view of the JVM, which starts at the first call and ends with this process."""
    from pyflink.java_gateway import get_gateway
    from pyflink.util.java_utils import add_jars_to_context_class_loader as load

    from segstream.job.kafka.java import kafka_sources
    from segstream.operators.bridge import build_jar, load_operators

    logs = tempfile.mkdtemp(prefix="segstream-")
    atexit.register(shutil.rmtree, logs, ignore_errors=True)
    # The harness must share a class loader with Flink, and PyFlink adds only this to its own path.
    options = {"HADOOP_CLASSPATH": os.pathsep.join(str(jar.fetch()) for jar in HARNESS)}
    with patch.dict(os.environ, options, FLINK_LOG_DIR=logs, JVM_ARGS=" ".join(QUICK_START)):
        gateway = get_gateway()
    load_operators()
    load([jar.as_uri() for jar in job_jars(plain=True)])
    own = {file.name: file.read_text() for file in Path(__file__).parent.glob("*.java")}
    load([build_jar("tests", kafka_sources(shaded=False) | own).as_uri()])
    return gateway.jvm


def array(values, kind=None):
    from pyflink.util.java_utils import to_jarray

    return to_jarray(kind or jvm().Object, values)


def new(name, *arguments):
    """An object of a class that need not be public."""
    (constructor,) = _load(name).getDeclaredConstructors()
    constructor.setAccessible(True)
    return Opened(constructor.newInstance(array(arguments)))


def _load(name):
    return jvm().Thread.currentThread().getContextClassLoader().loadClass(name)


@cache
def _members_of(name):
    java_class = _load(name)
    parent = java_class.getSuperclass().getName()
    inherited = _members_of(parent) if parent.startswith("segstream.") else {}
    own = [*java_class.getDeclaredFields(), *java_class.getDeclaredMethods()]
    return inherited | {each.getName(): each for each in own}


class Opened:
    """A Java object, with the fields and methods of its class, however private."""

    def __init__(self, java):
        vars(self).update(java=java, members=_members_of(java.getClass().getName()))

    def __getattr__(self, name):
        member = self.members[name]
        member.setAccessible(True)
        if member.getClass().getSimpleName() == "Field":
            return member.get(self.java)
        return lambda *arguments: member.invoke(self.java, array(arguments))

    def __setattr__(self, name, value):
        self.members[name].setAccessible(True)
        self.members[name].set(self.java, value)


class Sent(NamedTuple):
    timestamp: int | None
    stream: str
    data: bytes


class Operator:
    """One of the project's operators. Each call returns its new output: `Sent`s and watermarks."""

    def __init__(self, name, *arguments, keyed=False):
        operator = new(f"segstream.operators.{name}", *arguments).java
        self.driver = jvm().segstream.tests.Driver(operator, keyed)
        self.harness = self.driver.harness()

    def open(self, state=None):
        self.driver.open(state)
        return self

    def send(self, value, timestamp=None, through=None):
        if through:
            return _parse(self.driver.sendThrough(through.driver, value, timestamp))
        return _parse(self.driver.send(value, timestamp))

    def watermark(self, time):
        return _parse(self.driver.watermark(time))

    def wait(self, milliseconds):
        return _parse(self.driver.elapse(milliseconds))

    def barrier(self):
        """What comes out before a checkpoint's barrier."""
        self.harness.prepareSnapshotPreBarrier(1)
        return _parse(self.driver.output())

    def snapshot(self):
        return self.harness.snapshot(1, 0)


def _parse(output):
    def element(first, stream=None, data=None):
        if stream is None:
            return int(first)
        return Sent(int(first) if first else None, stream, b64decode(data))

    return [element(*line.split("\t")) for line in output.splitlines()]
