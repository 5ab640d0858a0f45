import pytest

from tools.stand_ins.headless import CHROMIUM, headless_chromium


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("there is no chromium on PATH")
    with headless_chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A test fails if its page throws, or asks for anything but itself."""
    with browser.new_context() as context:
        page, troubles = context.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))
        page.on("console", lambda said: "Content Security" in said.text and troubles.append(said.text))
        yield page
    assert not troubles
