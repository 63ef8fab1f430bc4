"""Installed away from the checkout, segstream is whole, and its job runs on a cluster."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from segstream.job.local.wheel import build_wheel

from .rig import SMALL, Rig, Sensor, expected_of, regimes

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("core", "operators", "job", "tools")


def run(*command, cwd, env=None):
    result = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(requirement, folder):
    """A new environment with segstream, which borrows this one's other packages to save time.

    Returns the folder of the installed copy.
    """
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]
    run(*pip, "install", "--no-deps", "--no-compile", requirement, cwd=folder)
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return packages / "segstream"


def borrow_kernels(installed):
    """Spare it minutes of compiling. numba trusts its cache while a source file keeps its time."""
    for source in (ROOT / "core").rglob("*.py"):
        copy = installed / source.relative_to(ROOT)
        shutil.copystat(source, copy)
        (copy.parent / "__pycache__").mkdir(exist_ok=True)
        for compiled in source.parent.glob(f"__pycache__/{source.stem}.*.nb?"):
            shutil.copy(compiled, copy.parent / "__pycache__")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


def test_the_installed_job_gives_the_librarys_events(wheel, broker, cluster, tmp_path):
    sensor, env = Sensor("pump", regimes(1), SMALL), tmp_path / "env"
    reading = sensor.reading(4000)
    borrow_kernels(installed := install(wheel, env))
    with Rig(broker, cluster, tmp_path, detector=SMALL) as rig:
        bundle = [env / "bin" / "segstream", "bundle", "--config", rig.job_file()]
        rig.adopt(["bash", "-c", run(*bundle, cwd=tmp_path, env=cluster.environment())])
        rig.send(reading)

        assert rig.events() == expected_of([sensor]) != {}
        assert rig.job.failures() == []
        pythons = {worker.cmdline()[0] for worker in cluster.python_workers()}
        assert str(env / "bin" / "python") in pythons
    where = "import segstream.job.topology as module; print(module.__file__)"
    assert run(env / "bin" / "python", "-c", where, cwd=tmp_path).startswith(str(installed))


def test_a_git_url_installs_every_file_of_the_source(tmp_path):
    installed = install(f"git+{ROOT.as_uri()}", tmp_path)
    committed = run("git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES, cwd=ROOT).split()

    files = [path.relative_to(installed) for path in installed.rglob("*") if path.is_file()]
    assert sorted(map(Path.as_posix, files)) == sorted(committed)


def test_the_bundled_wheel_installs_and_holds_what_the_built_one_does(wheel, tmp_path):
    def code(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.startswith("segstream/")]
            return {name: archive.read(name) for name in names}

    bundled = build_wheel(tmp_path)
    install(bundled, tmp_path / "env")

    assert bundled.name == wheel.name
    assert code(bundled) == code(wheel)
    version = run(tmp_path / "env" / "bin" / "segstream", "--version", cwd=tmp_path)
    assert version.split() == wheel.name.split("-")[:2]
