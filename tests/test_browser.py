"""Open a report in a real Chromium, driven over its debugging pipe."""

import json
import os
import select
import shutil
import subprocess
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from robustirt import RobustRasch, datasets

FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE = 60  # seconds


class Browser:
    def __init__(self, process):
        self.process, self.buffer, self.events, self.count = process, b"", [], 0

    def receive(self):
        while b"\0" not in self.buffer:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium is silent"
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has quit"
            self.buffer += chunk
        text, _, self.buffer = self.buffer.partition(b"\0")
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, session=None, **params):
        self.count += 1
        command = {"id": self.count, "method": method, "params": params}
        command |= {"sessionId": session} if session else {}
        self.process.stdin.write(json.dumps(command).encode() + b"\0")
        while (message := self.receive()).get("id") != self.count:
            pass
        assert "error" not in message, message
        return message["result"]

    def visit(self, path, expression="null"):
        """The page's console errors, its requests for anything else, and an expression's value."""
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable", session)
        self.call("Page.setLifecycleEventsEnabled", session, enabled=True)
        loader = self.call("Page.navigate", session, url=path.as_uri())["loaderId"]

        def seen(method):
            own = [event for event in self.events if event.get("sessionId") == session]
            return [event["params"] for event in own if event["method"] == method]

        while (loader, "networkIdle") not in [
            (event["loaderId"], event["name"]) for event in seen("Page.lifecycleEvent")
        ]:
            self.receive()
        value = self.call("Runtime.evaluate", session, expression=expression, returnByValue=True)
        errors = [event["entry"]["text"] for event in seen("Log.entryAdded")]
        errors += [str(event["args"]) for event in seen("Runtime.consoleAPICalled")]
        errors += [str(event["exceptionDetails"]) for event in seen("Runtime.exceptionThrown")]
        urls = [event["request"]["url"] for event in seen("Network.requestWillBeSent")]
        assert path.as_uri() in urls
        others = [url for url in urls if url != path.as_uri() and not url.startswith("data:")]
        return errors, others, value["result"].get("value")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    program = next(found, None)
    if program is None or os.name != "posix":
        (pytest.fail if "CI" in os.environ else pytest.skip)("This needs Chromium on PATH.")
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)  # as root it will not start otherwise
    # Chromium listens on descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as process:
        yield Browser(process)
        process.terminate()


def test_a_report_loads_with_no_error_and_no_request(browser, tmp_path):
    exam = datasets.load("math_exam")
    hostile = "<img src=missing.png onerror=console.error(1)>"
    responses = exam.responses.iloc[:, :6].rename(columns={"quad": hostile, "deriv": "a&b\x01$"})
    results = RobustRasch(responses).fit()
    path = results.report(tmp_path / "report.html", groups=exam.persons["group"], title=hostile)
    page = """({
        title: document.querySelector("h1").textContent,
        widths: [...document.images].map(image => image.naturalWidth),
        overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    })"""
    errors, requests, shown = browser.visit(path, page)
    assert errors == []
    assert requests == []
    assert shown["title"] == hostile
    assert len(shown["widths"]) == 9
    assert min(shown["widths"]) > 0  # a malformed image has none
    assert shown["overflow"] == 0


def test_the_check_catches_a_bad_page(browser, tmp_path):
    (tmp_path / "style.css").write_text("p {}")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        server.timeout = PATIENCE
        threading.Thread(target=server.handle_request, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/style.css"
        page = tmp_path / "bad.html"
        page.write_text(
            f"<!DOCTYPE html><link rel=stylesheet href={address}><img src=missing.png>"
            "<script>console.error('logged'); throw Error('thrown')</script>"
        )
        errors, requests, _ = browser.visit(page)
    assert sorted(requests) == [(tmp_path / "missing.png").as_uri(), address]
    for sign in ("ERR_FILE_NOT_FOUND", "logged", "thrown"):
        assert any(sign in error for error in errors), errors
