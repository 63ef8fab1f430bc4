"""Record what a release promises, for every later one to keep: `python -m tests.releases.record`.

Run it on the commit that is released. A record never changes.
"""

import json
import re
import shutil
from importlib import metadata
from pathlib import Path

from tests.manual import BLOCK, PAGES, ROOT

from . import paper, surface

RECORDS = Path(__file__).parent / "stored"
FILES = ["examples/*.py", "flink-conf/job.toml"]


def releases():
    """The folder of each recorded release."""
    return sorted(RECORDS.iterdir())


def _write(path, data, levels):
    """JSON with one line for each value that lies so many levels down."""

    def text(value, level):
        if level == levels or not value or not isinstance(value, dict):
            return json.dumps(value)
        indent = "\n" + " " * level
        items = (f"{indent} {json.dumps(key)}: {text(v, level + 1)}" for key, v in value.items())
        return f"{{{','.join(items)}{indent}}}"

    path.write_text(text(data, 0) + "\n", encoding="utf-8")


def main():
    version = metadata.version("segstream")
    folder = RECORDS / version
    if folder.exists():
        raise SystemExit(f"{folder} exists, and a record never changes; raise the version")
    folder.mkdir(parents=True)
    _write(folder / "surface.json", surface.describe(), levels=5)
    _write(folder / "paper.json", {case: paper.change_points(case) for case in paper.CASES}, 1)
    examples = [
        found[0] for page in PAGES for found in re.finditer(BLOCK, page.read_text(encoding="utf-8"))
    ]
    title = f"# The examples in the manual of {version}"
    (folder / "examples.md").write_text("\n\n".join([title, *examples]) + "\n", encoding="utf-8")
    for file in (file for pattern in FILES for file in ROOT.glob(pattern)):
        (folder / file.parent.name).mkdir(exist_ok=True)
        shutil.copy(file, folder / file.parent.name)
    print(f"Wrote {folder}")


if __name__ == "__main__":
    main()
