"""Opening a page in the system's Firefox, by the standard protocol WebDriver BiDi.

Playwright drives only its own build of Firefox, and uses commands that the extended-support release lacks.
"""

import json
import re
import subprocess
from contextlib import contextmanager

from browser.fixtures import PATIENCE, find_browser

_WITHOUT_BACKGROUND_NETWORKING = {
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.dns.disabled": True,
    "network.trr.mode": 5,  # nor is any name looked up over HTTPS
}


@contextmanager
def firefox(profile):
    """A `Tab` in a new Firefox, whose profile is in an empty folder."""
    from websockets.sync.client import connect

    settings = [
        f"user_pref({name!r}, {json.dumps(on)});" for name, on in _WITHOUT_BACKGROUND_NETWORKING.items()
    ]
    (profile / "user.js").write_text("\n".join(settings))
    command = [find_browser("firefox"), "--headless", "--no-remote", "--remote-debugging-port=0"]
    with subprocess.Popen([*command, "--profile", profile], stderr=subprocess.PIPE, text=True) as process:
        try:
            lines = (re.search(r"WebDriver BiDi listening on (\S+)", line) for line in process.stderr)
            address = next(filter(None, lines))[1]
            with connect(f"{address}/session", proxy=None, max_size=None) as socket:
                yield Tab(socket)
        finally:
            process.terminate()


class Tab:
    """Firefox's one tab. It notes the `errors` that its pages log, and the `requests` that they send."""

    def __init__(self, socket):
        self._socket, self._n_calls = socket, 0
        self.errors, self.requests = [], []
        self._call("session.new", capabilities={})
        self._call("session.subscribe", events=["log.entryAdded", "network.beforeRequestSent"])
        self._context = self._call("browsingContext.create", type="tab")["context"]

    def _call(self, method, **params):
        self._n_calls += 1
        self._socket.send(json.dumps({"id": self._n_calls, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(PATIENCE / 1000))).get("id") != self._n_calls:
            self._note(message["method"], message["params"])
        assert message["type"] == "success", message
        return message["result"]

    def _note(self, event, details):
        if event == "log.entryAdded" and details["level"] == "error":
            self.errors.append(details["text"])
        if event == "network.beforeRequestSent" and details["context"] == self._context:
            url = details["request"]["url"]
            if not url.startswith(("data:", "blob:", "file:")):
                self.requests.append(url)

    def open(self, path, width=1280, height=800):
        size = {"width": width, "height": height}
        self._call("browsingContext.setViewport", context=self._context, viewport=size)
        self._call("browsingContext.navigate", context=self._context, url=path.as_uri(), wait="complete")

    def evaluate(self, expression):
        """The value of some JavaScript, once any promise of it is kept."""
        as_json = f"Promise.resolve({expression}).then(value => JSON.stringify(value ?? null))"
        target = {"context": self._context}
        answer = self._call("script.evaluate", expression=as_json, target=target, awaitPromise=True)
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def click(self, selector):
        """Click the middle of an element with the mouse."""
        element = f"document.querySelector({selector!r})"
        self.evaluate(f"{element}.scrollIntoView({{block: 'nearest'}})")
        box = self.evaluate(f"{element}.getClientRects()[0]")
        middle = {"x": round(box["x"] + box["width"] / 2), "y": round(box["y"] + box["height"] / 2)}
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", [{"type": "pointerMove", **middle}, *presses])

    def type(self, text):
        self._act("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def _act(self, device, actions):
        source = {"type": device, "id": device, "actions": actions}
        self._call("input.performActions", context=self._context, actions=[source])
