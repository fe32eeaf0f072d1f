import os

import pytest
from threadpoolctl import threadpool_limits

from tests.support.processes import LOOPBACK, RECORDINGS

# Before anything loads liblsl, here or in a child process: no packet may leave 127.0.0.1.
os.environ["LSLAPICFG"] = str(LOOPBACK)

# These only compute. They share one worker, which gives way to the tests that run in real time.
_COMPUTING = tuple(
    f"tests/{folder}/" for folder in ("analysis", "results", "recordings", "session", "sources/files")
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(_COMPUTING):
            item.add_marker(pytest.mark.xdist_group("computing"))


def pytest_runtest_setup(item):
    others = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)) - 1
    if others > 1 and hasattr(os, "nice") and item.nodeid.startswith(_COMPUTING):
        os.nice(max(10 - os.nice(0), 0))


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """As in the commands. On small matrices, further BLAS threads only take the other workers' cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def recordings():
    if not RECORDINGS.is_dir():
        pytest.skip("the public recordings are absent; set VEP_RECORDINGS to their folder")
    return RECORDINGS
