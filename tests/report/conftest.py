import os

import pytest

from tests.report.browser import Browser, find_chromium


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if find_chromium() is None or os.name != "posix":
        pytest.skip("Browser tests need Chromium on PATH, and a POSIX system")
    started = Browser(find_chromium(), tmp_path_factory.mktemp("profile"))
    yield started
    started.close()
