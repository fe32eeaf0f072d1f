import pytest

from tests.support.browser import chromium_or_skip


@pytest.fixture(scope="module")
def browser():
    with chromium_or_skip() as browser:
        yield browser
