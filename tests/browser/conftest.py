import pytest

from benchmarks.browser import chromium, dashboard, find_browser, visit
from tests.helpers import skip_or_fail


@pytest.fixture(scope="package")
def browser():
    if find_browser() is None:
        skip_or_fail(
            "No browser found. Install Chromium or Chrome, or set MRSCORE_BROWSER to its executable."
        )
    with chromium() as running:
        yield running


@pytest.fixture(scope="package")
def url(browser):
    with dashboard() as (address, _):
        yield address


@pytest.fixture
def home(browser, url):
    page = visit(browser, url)
    yield page
    page.context.close()
