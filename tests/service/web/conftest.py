"""Headless Chromium, and the service's API with no job behind it."""

import shutil
import socket
import threading
from contextlib import ExitStack, contextmanager

import pytest
import uvicorn
from playwright.sync_api import expect, sync_playwright

from tests.service.api.test_requests import api
from tests.support.service import eventually

PATIENCE_MS = 60_000
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="package")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield running
        running.close()


@pytest.fixture
def page(browser):
    """Fails the test if the page throws, breaks its content security policy, or asks anything of a second origin."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(PATIENCE_MS)
    page, faults, origins = context.new_page(), [], set()
    context.on("request", lambda request: origins.add(tuple(request.url.removeprefix("blob:").split("/")[:3])))
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    yield page
    context.close()
    assert not faults
    assert len(origins) == 1, origins


@pytest.fixture
def front():
    """Starts the real API, in which every query stays `pending`. Gives a client of it, with the address in `url`."""
    with ExitStack() as stack:
        yield lambda token=None: stack.enter_context(serving(api(token)))


@contextmanager
def serving(client):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(client.app, log_config=None, ws="none", timeout_graceful_shutdown=1))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        client.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        eventually(lambda: server.started)
        try:
            yield client
        finally:
            server.should_exit = True
            thread.join(10)
