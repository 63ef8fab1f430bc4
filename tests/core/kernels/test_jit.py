"""Kernels run wherever the package lies, and whatever becomes of numba's cache."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.manual import ROOT

# `prepare` runs when the kernel has its cache, and before its first call.
ONE_KERNEL = """
import os, pathlib, shutil, sys
import numpy as np
from segstream.core.steps import cycles
assert cycles.__file__.startswith(sys.path[1]), cycles.__file__
cache = pathlib.Path(os.environ.get("NUMBA_CACHE_DIR", ""))
{prepare}
sums = np.empty(4)
cycles._accumulate(np.array([1.0, 4, 9]), sums)
assert sums[2] == -13
print(sum(cycles._accumulate.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    """A folder with a copy of core, as `segstream.core`."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "core", tmp_path / "lib" / "segstream" / "core", ignore=ignore)
    # This wins over the installed segstream, which has no such file.
    (tmp_path / "lib" / "segstream" / "__init__.py").touch()
    return tmp_path / "lib"


def python(code, path, **variables):
    inherited = {name: text for name, text in os.environ.items() if "CACHE" not in name}
    # No folder can be made under a file, not even by root.
    env = inherited | {"PYTHONPATH": str(path), "HOME": os.devnull} | variables
    result = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def is_cached(path, prepare="", **variables):
    return python(ONE_KERNEL.format(prepare=prepare), path, **variables) == "1"


def zipped(package):
    return shutil.make_archive(package, "zip", package)


@pytest.mark.slow
def test_a_zipped_package_needs_no_writable_home(package):
    """Every kernel looks for its cache at import. To compile one of them then shows enough."""
    archive, prepare = zipped(package), "from segstream.core import Segmenter"
    assert [is_cached(archive, prepare) for _ in range(2)] == [False, False]


@pytest.mark.slow
def test_a_zipped_package_uses_a_home_that_is_writable(package, tmp_path):
    archive = zipped(package)
    assert [is_cached(archive, HOME=str(tmp_path)) for _ in range(2)] == [False, True]


@pytest.mark.slow
def test_a_folder_whose_name_only_looks_zipped_needs_no_cache(package):
    (package / "segstream" / "core" / "steps" / "__pycache__").touch()
    assert not is_cached(package.rename(package.with_name("lib.zip.d")))


def test_a_cache_that_becomes_unwritable_is_done_without(package, tmp_path):
    prepare = "shutil.rmtree(cache); cache.touch()"
    assert not is_cached(package, prepare, NUMBA_CACHE_DIR=str(tmp_path / "cache"))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 100])
def test_a_cache_file_that_was_cut_short_is_written_again(package, suffix, length):
    assert not is_cached(package)
    (file,) = package.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:length])
    assert [is_cached(package) for _ in range(2)] == [False, True]


@pytest.mark.slow
def test_a_change_in_another_folder_of_core_makes_the_cache_stale(package):
    assert [is_cached(package) for _ in range(2)] == [False, True]
    with (package / "segstream" / "core" / "engine" / "window.py").open("a") as file:
        file.write("FLAT = 0.5\n")
    assert not is_cached(package)


@pytest.mark.slow
def test_after_warming_no_stream_has_to_wait_for_a_kernel():
    program = """
import gc, numba, numpy
from segstream.core import find_states, warm_kernels
from tests.core.engine.test_invariant import rough_stream
from tests.core.states.regimes import FAMILIES, wander

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {(k.py_func.__name__, str(each)) for k in kernels for each in k.signatures}

warm_kernels()
warm = loaded()
for seed, regimes in enumerate(FAMILIES.values()):
    find_states(wander(regimes, 30_000, seed)[0])
    find_states(rough_stream(numpy.random.default_rng(seed)))
print(len(warm) > 10, loaded() - warm)
"""
    output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert output == "True set()\n"
