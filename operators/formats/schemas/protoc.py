"""Compiles .proto text with the protoc of grpcio-tools.

It runs as a process of its own, since it works on files and reports on the standard error stream.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from .errors import SchemaError

_TIMEOUT_S = 60
_WARNING = re.compile(r"^(WARNING|W\d{4} )|: warning: ")


def compile_file(path: Path, known: Iterable[FileDescriptorProto]) -> FileDescriptorSet:
    """The file and all that it imports, from its folder or from ``known``. It comes last."""
    try:
        with TemporaryDirectory() as folder:
            given, result = Path(folder, "known"), Path(folder, "result")
            given.write_bytes(FileDescriptorSet(file=known).SerializeToString())
            flags = [f"--descriptor_set_in={given}", f"--descriptor_set_out={result}"]
            flags += ["--include_imports", f"--proto_path={path.parent}", str(path)]
            done = subprocess.run(
                [sys.executable, "-m", "grpc_tools.protoc", *flags],
                # Flink adds a job's packages to the path of the running interpreter.
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_TIMEOUT_S,
            )
            if done.returncode == 0:
                return FileDescriptorSet.FromString(result.read_bytes())
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SchemaError(f"protoc did not run: {error}") from None
    lines = done.stderr.decode(errors="replace").replace(f"{path.parent}/", "").splitlines()
    faults = [line for line in lines if not _WARNING.search(line)] or ["no reason given"]
    raise SchemaError(f"protoc refuses it: {faults[0].rstrip('.')}")


def compile_text(text: str, known: Iterable[FileDescriptorProto]) -> FileDescriptorProto:
    """One file, which imports only what is ``known``."""
    try:
        with TemporaryDirectory() as folder:
            # The file's own name comes from the registry, and so never becomes a path.
            path = Path(folder, "registered-schema.proto")
            path.write_text(text, encoding="utf-8", errors="replace")
            return compile_file(path, known).file[-1]
    except OSError as error:
        raise SchemaError(f"protoc has no temporary folder: {error}") from None
