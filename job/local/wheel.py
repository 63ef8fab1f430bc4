"""A wheel of the segstream that is running, however it was installed. Needs no source tree."""

import base64
import hashlib
import zipfile
from importlib import metadata
from pathlib import Path

_PACKAGES = ("core", "operators", "job", "tools")
_WHEEL = "Wheel-Version: 1.0\nGenerator: segstream\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def build_wheel(folder: Path) -> Path:
    """Write the wheel into `folder`, and return its path."""
    distribution = metadata.distribution("segstream")
    stem = f"segstream-{distribution.version}"
    root = Path(__file__).parents[2]
    contents = {
        f"segstream/{file.relative_to(root).as_posix()}": file.read_bytes()
        for package in _PACKAGES
        for file in sorted((root / package).rglob("*"))
        if file.is_file() and "__pycache__" not in file.parts
    }
    description = {
        "METADATA": distribution.read_text("METADATA") or distribution.read_text("PKG-INFO"),
        "entry_points.txt": distribution.read_text("entry_points.txt"),
        "licenses/LICENSE": distribution.read_text("licenses/LICENSE"),
        "WHEEL": _WHEEL,
    }
    contents |= {
        f"{stem}.dist-info/{name}": text.encode() for name, text in description.items() if text
    }
    record = f"{stem}.dist-info/RECORD"
    rows = [f'"{name}",sha256={_digest(data)},{len(data)}' for name, data in contents.items()]
    contents[record] = "\n".join([*rows, f"{record},,\n"]).encode()
    wheel = folder / f"{stem}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in contents.items():
            archive.writestr(name, data)
    return wheel


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
