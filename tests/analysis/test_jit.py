"""The kernels' cache, in a copy of the package with one small kernel added."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.processes import PATIENCE_S, ROOT

PROBE = """
import numpy as np
from streamer.analysis.jit import kernel
from streamer.analysis.loops import add_scaled
from streamer.capacity import PROBE_GAIN

@kernel
def probe(out, source):
    add_scaled(out, PROBE_GAIN, source, 0)

probe(out := np.zeros(1), np.ones(1))
print(out[0], "loaded" if probe.stats.cache_hits else "compiled")
"""
CALLER = """
import numba
import streamer.analysis.probe

@numba.njit(cache=True)
def own():
    pass

print(own.stats.cache_path)
"""
# A kernel that is first compiled for another kernel, on a disk that has no room for one kind of file.
FULL_DISK = """
import errno, os, sys
import numpy as np
from streamer.analysis.jit import kernel
from streamer.analysis.loops import largest

def refuse(event, details):
    if event == "open" and os.environ["REFUSED"] in str(details[0]) and "w" in (details[1] or ""):
        raise OSError(errno.ENOSPC, "No space left on device")

sys.addaudithook(refuse)

@kernel
def twice(values):
    return 2 * largest(values)

print(twice(np.ones(1)), "loaded" if twice.stats.cache_hits else "compiled")
"""
DAMAGES = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "overwritten": lambda content: b"\xff" * len(content),
    # Such a file can still be unpickled, and its code would be run.
    "other code": lambda content: content.replace(b"\x7fELF", b"\0\0\0\0").replace(b"probe", b"pr0be"),
}


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "streamer"
    shutil.copytree(ROOT / "streamer", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "analysis" / "probe.py").write_text(PROBE)
    with (package / "capacity.py").open("a") as capacity:
        capacity.write("PROBE_GAIN = 2.0\n")
    return package


def start(package, module="streamer.analysis.probe", **variables):
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")} | variables
    words = [sys.executable, "-B", "-m", module]
    return subprocess.check_output(words, cwd=package.parent, env=env, text=True, timeout=PATIENCE_S).strip()


def change(path, old, new):
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def test_a_changed_loop_or_constant_reaches_the_next_start_and_the_old_code_goes(package):
    assert [start(package), start(package)] == ["2.0 compiled", "2.0 loaded"]
    change(package / "analysis" / "loops.py", "out[i] += gain *", "out[i] -= gain *")
    assert start(package) == "-2.0 compiled"
    change(package / "capacity.py", "PROBE_GAIN = 2.0", "PROBE_GAIN = 3.0")
    assert start(package) == "-3.0 compiled"
    assert sorted(path.suffix for path in package.rglob("*.nb*")) == [".nbc", ".nbi", ".nbsum"]


def test_a_users_cache_folder_is_used_and_its_other_files_stay(package, tmp_path):
    cache = tmp_path / "cache"
    cache.mkdir()
    (cache / "other.nbi").touch()
    assert start(package, NUMBA_CACHE_DIR=str(cache)) == "2.0 compiled"
    change(package / "analysis" / "loops.py", "out[i] += gain *", "out[i] -= gain *")
    assert start(package, NUMBA_CACHE_DIR=str(cache)) == "-2.0 compiled"
    assert len(list(cache.rglob("*.nbc"))) == 1 and (cache / "other.nbi").exists()
    assert not list(package.rglob("*.nb?"))


def test_the_callers_own_functions_are_cached_where_they_were(package, tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    assert (tmp_path / "__pycache__").samefile(start(package, "caller").splitlines()[-1])


@pytest.mark.skipif(sys.platform == "win32", reason="no variable moves the user's cache folder there")
@pytest.mark.parametrize(("has_home", "second"), [(True, "2.0 loaded"), (False, "2.0 compiled")])
def test_a_read_only_installation_runs(package, tmp_path, has_home, second):
    # Files stand where the folders would be, since permissions do not stop root.
    (package / "analysis" / "__pycache__").touch()
    home = tmp_path / "home"
    if not has_home:
        home.touch()
    variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    assert [start(package, **variables), start(package, **variables)] == ["2.0 compiled", second]


@pytest.mark.parametrize(
    ("suffix", "damages"),
    [(".nbi", ["emptied", "cut short"]), (".nbc", ["cut short", "other code"]), (".nbsum", ["overwritten"])],
)
def test_a_damaged_cache_is_compiled_again_and_mended(package, suffix, damages):
    start(package)
    for damage in damages:
        (path,) = package.rglob(f"*{suffix}")
        path.write_bytes(DAMAGES[damage](path.read_bytes()))
        assert start(package) == "2.0 compiled", damage
    assert start(package) == "2.0 loaded"


def test_a_cache_that_can_be_neither_read_nor_removed_is_passed_over(package):
    start(package)
    (index,) = package.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert start(package) == "2.0 compiled"


@pytest.mark.parametrize("suffix", [".nbi", ".nbc", ".nbsum"])
def test_a_full_disk_costs_only_the_cache(package, suffix):
    (package / "analysis" / "probe.py").write_text(FULL_DISK)
    starts = [start(package, REFUSED=refused) for refused in (suffix, "no such file", suffix)]
    assert starts == ["2.0 compiled", "2.0 compiled", "2.0 loaded"]


def test_kernels_import_only_from_the_folders_that_the_cache_is_keyed_on():
    sources = [path.read_text("utf-8") for path in (ROOT / "streamer").rglob("*.py")]
    with_kernels = "".join(source for source in sources if "from streamer.analysis.jit import" in source)
    assert set(re.findall(r"from streamer\.(\w+)\.", with_kernels)) == {"analysis", "amplifiers", "results"}
