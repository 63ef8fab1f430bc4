"""Installed away from the checkout, `segstream run FILE` prints the library's change points."""

import json
import subprocess
import sys
import sysconfig
import venv
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from segstream.core import segment
from segstream.job.local.wheel import build_wheel

ROOT = Path(__file__).resolve().parents[2]


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(requirement, folder):
    """A new environment with segstream, which borrows this one's other packages to save time."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]
    run(*pip, "install", "--no-deps", requirement, cwd=folder)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = "import segstream.core as core; print(core.__file__)"
    assert run(folder / "bin" / "python", "-c", where, cwd=folder).startswith(str(packages))
    return folder / "bin" / "segstream"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def test_a_wheel_and_a_git_url_both_give_the_librarys_change_points(wheel, shared_data, tmp_path):
    file = shared_data / "utsa" / "WalkJogRun1.txt"
    points = segment(np.loadtxt(file), preset="paper")
    expected = [(point.index, point.detected_index) for point in points]

    def install_and_run(name, requirement):
        segstream = install(requirement, tmp_path / name)
        lines = run(segstream, "run", file, "--preset", "paper", cwd=tmp_path).splitlines()
        return [(event["index"], event["detected_index"]) for event in map(json.loads, lines)]

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(install_and_run, ["wheel", "git"], [wheel, f"git+{ROOT.as_uri()}"]))

    assert expected
    assert found == [expected, expected]


def test_the_bundled_wheel_installs_and_holds_what_the_built_one_does(wheel, tmp_path):
    def code(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.startswith("segstream/")]
            return {name: archive.read(name) for name in names}

    bundled = build_wheel(tmp_path)

    assert bundled.name == wheel.name
    assert code(bundled) == code(wheel)
    assert run(install(bundled, tmp_path / "env"), "--version", cwd=tmp_path).startswith(
        "segstream"
    )
