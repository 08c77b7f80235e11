"""Whether cilm works as a user installs it: from a wheel, and from a git URL.

Each is installed with the extra `app` in a new environment, and run in an empty folder outside the checkout. The demo
must write its report, and the app must serve its first page with every script and style that the page names. The git
URL is that of this checkout, so it installs the last commit. It needs pip, git and a package index.

    python verification/installing.py [wheel] [git]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import venv
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import psutil
from common import require

ROOT = Path(__file__).resolve().parents[1]
PATIENCE = 300
"""The seconds for which to wait for the app."""
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
"""Without PYTHONPATH, nothing can lead back to the checkout."""


def wheel(folder):
    """Build a wheel, and give its URL."""
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT]
    subprocess.run(command, check=True)
    (file,) = folder.glob("cilm-*.whl")
    return file.as_uri()


def git(folder):
    return "git+" + ROOT.as_uri().replace("file://", "file://localhost")  # some versions of pip need a host


SOURCES = {"wheel": wheel, "git": git}


def install(url, folder):
    """Make an environment that holds cilm and the libraries that it asks for, and give the path of its command."""
    venv.create(folder)
    programs = folder / ("Scripts" if sys.platform == "win32" else "bin")
    pip = [sys.executable, "-m", "pip", "--python", folder]
    subprocess.run([*pip, "install", "--quiet", f"cilm[app] @ {url}"], check=True, env=ENVIRONMENT)
    return programs / "cilm"


def check_demo(cilm, folder):
    printed = subprocess.check_output([cilm, "demo", "--json"], cwd=folder, env=ENVIRONMENT)
    result = json.loads(printed)
    page = (folder / result["report"]).read_text(encoding="utf-8")
    has_parts = all(tag in page for tag in ("<style", "<script", "<img"))
    require(has_parts, "the demo wrote its report, with styles, scripts and pictures")
    require(all((folder / file).is_file() for file in result["files"]), "its tables and fits are beside it")


def check_app(cilm, folder):
    command = [cilm, "app", "project", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, **pipes) as app:
        watchdog = threading.Timer(PATIENCE, stop, [app])
        watchdog.start()
        try:
            lines = (re.search(r"http://127\.0\.0\.1:\S+/", line) for line in app.stdout)
            address = next((found[0] for found in lines if found), None)
            require(address is not None, "the app started, and gave its address")
            named = re.findall(r'<(?:script|link)\b[^>]*\b(?:src|href)="(?!data:)([^"]+)"', fetch(address))
            urls = [urljoin(address, name) for name in named]
            require(
                urls and all(url.startswith(address) for url in urls), "its page names only its own files"
            )
            require(all(map(fetch, urls)), f"it serves all {len(urls)} of them")
        finally:
            watchdog.cancel()
            stop(app)


def fetch(url):
    """The text at an address on this machine. Any status but success is an error."""
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as answer:
        return answer.read().decode(errors="replace")


def stop(process):
    """End a process with its children. On Windows, the command is only a launcher of Python."""
    if process.poll() is None:
        for child in psutil.Process(process.pid).children(recursive=True):
            child.kill()
        process.kill()


if __name__ == "__main__":
    for name in sys.argv[1:] or SOURCES:
        print(f"Installed from {name}:")
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            cilm = install(SOURCES[name](folder), folder / "environment")
            (empty := folder / "work").mkdir()
            check_demo(cilm, empty)
            check_app(cilm, empty)
