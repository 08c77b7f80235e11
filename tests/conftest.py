import importlib
import warnings
from pathlib import Path

import pytest
from browser.fixtures import lacking
from hypothesis import HealthCheck, settings

import cilm
from cilm.text import shell

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption(
        "--without-shared-data",
        action="store_true",
        help="Skip the tests that read the public data in ../shared, even if CI is set.",
    )


def pytest_configure(config):
    """Import ArviZ before the workers do. Its first import of a day writes a file, which two cannot do at once."""
    if not hasattr(config, "workerinput"):
        with warnings.catch_warnings(action="ignore"):
            importlib.import_module("arviz")


@pytest.fixture(scope="session", autouse=True)
def posix_quoting():
    """Tests read suggested commands with `shlex`, on every system. `test_platforms.py` has the quoting of Windows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shell, "_IS_WINDOWS", False)
        yield


@pytest.fixture(scope="session")
def shared(pytestconfig):
    """The folder of public data and reference values beside the checkout."""
    if pytestconfig.getoption("--without-shared-data"):
        pytest.skip("reads the public data in ../shared")
    if not (SHARED / "data").is_dir():
        lacking("the public data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def farms(shared):
    return cilm.read_outbreak(
        shared / "data/fmd_cumbria.csv", x="X", y="Y", infected="Exposed", never=0, latent=5, period=4
    )
