import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import cilm

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values beside the checkout."""
    if not (SHARED / "data").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the public data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def farms(shared):
    return cilm.read_outbreak(
        shared / "data/fmd_cumbria.csv", x="X", y="Y", infected="Exposed", never=0, latent=5, period=4
    )
