"""What every page should pass, given as a Playwright `Page`."""

import sys
from pathlib import Path

from browser.fixtures import lacking

AXE = Path(sys.prefix) / "axe/node_modules/axe-core/axe.min.js"
"""Deque's checker of accessibility, where `make axe` puts it."""
UNFOLD = "document.querySelectorAll('details').forEach(fold => fold.open = true)"
_RUN_AXE = "axe.run({resultTypes: ['violations'], preload: false})"
_OVERFLOW = """Math.max(...[document.documentElement, ...document.querySelectorAll(".scroll")]
    .filter(box => box.checkVisibility()).map(box => box.scrollWidth - box.clientWidth))"""


def accessibility_faults(page):
    """A line for each element in which axe finds a serious or critical fault."""
    if not AXE.exists():
        lacking("axe-core, which `make axe` installs")
    if page.evaluate("typeof axe") == "undefined":
        page.evaluate(f"() => {{ {AXE.read_text(encoding='utf-8')}\n }}")
    return [
        f"{fault['id']} in {element['html'][:200]}: {element['failureSummary']}"
        for fault in page.evaluate(_RUN_AXE)["violations"]
        if fault["impact"] in ("serious", "critical")
        for element in fault["nodes"]
    ]


def overflow(page):
    """The pixels by which the page is wider than its window, or a table than its place."""
    return page.evaluate(_OVERFLOW)


def broken_images(page):
    """The descriptions of the images that could not be drawn."""
    return page.evaluate("[...document.images].filter(image => !image.naturalWidth).map(image => image.alt)")


def settle(page):
    """Wait until whatever the last action changed has been drawn."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
