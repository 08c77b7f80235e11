"""What a user does in the app, through Playwright, and the small files that they do it with."""

import base64
import re

import numpy as np
import pandas as pd
from browser.checks import accessibility_faults
from playwright.sync_api import expect

from cilm.options.flag_names import FLAG

QUICK = {"chains": 2, "draws": 40, "warmup": 40, "simulations": 40, "search": ["none"], "origins": "none"}
"""Settings under which a run takes seconds."""

_FILES_IN_HAND = """files => {
    const dragged = new DataTransfer();
    for (const [name, content] of files) {
        dragged.items.add(new File([Uint8Array.from(atob(content), letter => letter.charCodeAt(0))], name));
    }
    return dragged;
}"""


def farms(last_day=12):
    """A grid of farms, across which onsets move outwards from one corner. Later days only add cases."""
    east, north = np.divmod(np.arange(100), 10)
    day = np.round(2 * np.hypot(east, north)) + (east * 7 + north * 3) % 4
    onset = pd.Timestamp("2031-03-13") + pd.to_timedelta(np.where(day <= last_day, day, np.nan), "D")
    return pd.DataFrame({"id": [f"F{n}" for n in range(100)], "x": east, "y": north, "onset": onset})


def as_bytes(content):
    return content.to_csv(index=False).encode() if isinstance(content, pd.DataFrame) else content


def drop(page, files):
    """Drag some files onto the page. Each is a table or bytes, by its name."""
    expect(page.get_by_role("navigation")).to_be_visible()
    encoded = [(name, base64.b64encode(as_bytes(content)).decode()) for name, content in files.items()]
    dragged = {"dataTransfer": page.evaluate_handle(_FILES_IN_HAND, encoded)}
    for event in ("dragenter", "dragover", "drop"):
        page.dispatch_event("header", event, dragged)


def field(page, label):
    """The control that has a label, whatever unit follows it."""
    return page.get_by_label(re.compile(rf"^\s*{re.escape(label)}( \(.*\))?\s*$")).first


def enter(page, label, text):
    """Type into a field, and wait until the project has saved it."""
    control = field(page, label)
    control.fill(text)
    control.press("Tab")
    expect(control).to_have_attribute("data-saved", text)


def press(page, words):
    page.get_by_role("button", name=words, exact=True).click()


def go_to(page, step):
    link = page.get_by_role("navigation").get_by_role("link", name=step)
    link.click()
    expect(link).to_have_attribute("aria-current", "step")


def expect_ready(page):
    expect(page.locator("#readiness")).to_have_text("Ready to run")


def check_screen(page):
    """Hold the present screen to what all must pass: no flag, no fault that axe finds, and a fit to a phone."""
    assert FLAG.findall(page.locator("#screen").inner_text()) == []
    assert accessibility_faults(page) == []
    size = page.viewport_size
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.set_viewport_size(size)
