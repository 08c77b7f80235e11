"""Opening a file in headless Chromium, through the DevTools protocol on a pipe."""

import json
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager
from typing import NamedTuple

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
_PATIENCE = 180  # seconds
_MEASURE = """({
    broken: [...document.images].filter(image => !image.naturalWidth).map(image => image.alt),
    overflow: Math.max(...[document.documentElement, ...document.querySelectorAll(".scroll")].map(
        box => box.scrollWidth - box.clientWidth)),
})"""


class Visit(NamedTuple):
    errors: list[str]
    requests: list[str]
    """Everything asked for, but the page itself and data URLs."""
    broken: list[str]
    """Images that could not be drawn."""
    overflow: int
    """Pixels by which the page is wider than the window, or a table than its place."""


def find_chromium():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on the PATH")
    return found


@contextmanager
def chromium(profile):
    command = [find_chromium(), *_FLAGS.split(), f"--user-data-dir={profile}"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    # Chromium reads the protocol from descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    with subprocess.Popen([*shell, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        watchdog = threading.Timer(_PATIENCE, process.kill)
        watchdog.start()
        try:
            yield Browser(process)
        finally:
            process.terminate()
            process.wait()
            watchdog.cancel()


class Browser:
    def __init__(self, process):
        self.process, self.unread, self.events, self.calls = process, b"", [], 0

    def _receive(self):
        while b"\0" not in self.unread:
            chunk = self.process.stdout.read1()
            assert chunk, "Chromium stopped"
            self.unread += chunk
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def _call(self, method, session=None, **params):
        self.calls += 1
        message = {"id": self.calls, "method": method, "params": params}
        self.process.stdin.write(json.dumps(message | ({"sessionId": session} if session else {})).encode())
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != self.calls:
            pass
        return answer["result"]

    def _seen(self, method, session):
        return [
            e["params"] for e in self.events if (e.get("method"), e.get("sessionId")) == (method, session)
        ]

    def visit(self, path, width):
        return self.open(path, width).so_far()

    def open(self, path, width, scripts=True):
        target = self._call("Target.createTarget", url="about:blank")["targetId"]
        tab = self._call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable", tab)
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", tab, **screen)
        self._call("Emulation.setScriptExecutionDisabled", tab, value=not scripts)
        self._call("Page.setLifecycleEventsEnabled", tab, enabled=True)
        loader = self._call("Page.navigate", tab, url=path.as_uri())["loaderId"]
        while not any(
            (e["name"], e["loaderId"]) == ("load", loader) for e in self._seen("Page.lifecycleEvent", tab)
        ):
            self._receive()
        return Tab(self, tab, path)


class Tab:
    """An open page, worked with the mouse and the keys."""

    def __init__(self, browser, session, path):
        self.call = lambda method, **params: browser._call(method, session, **params)
        self.seen, self.path = lambda method: browser._seen(method, session), path

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def so_far(self):
        measured = self.value(_MEASURE)
        errors = [event["entry"]["text"] for event in self.seen("Log.entryAdded")]
        errors += [event["exceptionDetails"]["text"] for event in self.seen("Runtime.exceptionThrown")]
        urls = [event["request"]["url"] for event in self.seen("Network.requestWillBeSent")]
        requests = [url for url in urls if url != self.path.as_uri() and not url.startswith("data:")]
        return Visit(errors, requests, **measured)

    def of(self, name, what="innerText"):
        """Something about the element with an id."""
        return self.value(f"document.getElementById({name!r}).{what}")

    def box(self, name):
        self.of(name, "scrollIntoView({block: 'nearest'})")
        return self.of(name, "getBoundingClientRect().toJSON()")

    def mouse(self, kind, x, y, **more):
        self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **more)
        self.settle()

    def click(self, name):
        box = self.box(name)
        for kind in ("mousePressed", "mouseReleased"):
            self.mouse(
                kind, box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, button="left", clickCount=1
            )

    def type(self, name, text):
        self.of(name, "focus()")
        self.of(name, "select()")
        self.call("Input.insertText", text=text)
        self.settle()

    def press(self, name, key, code):
        self.of(name, "focus()")
        for kind in ("rawKeyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code)
        self.settle()

    def settle(self):
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
