import pytest
from reporting.pages import BRIEF, QUICK, UNSEARCHED, WINDOW, detected_table, example_table

import cilm


@pytest.fixture(scope="session")
def example():
    return cilm.read_outbreak(example_table(), period=4, distance_unit="km")


@pytest.fixture(scope="session")
def plain_fit(example):
    return cilm.fit(cilm.Model(susceptibility="z"), example, WINDOW, **QUICK)


@pytest.fixture(scope="session")
def rich_fit(example):
    model = cilm.Model("zone", susceptibility="z", vary=["alpha"], regions="clusters", alarm="exponential")
    return cilm.fit(model, example, WINDOW, **QUICK | {"draws": 200})


@pytest.fixture(scope="session")
def written(plain_fit, rich_fit, tmp_path_factory):
    """A report with every optional part but pooled partitions."""
    fits = {"plain": plain_fit, "rich": rich_fit}
    return cilm.report(fits, tmp_path_factory.mktemp("report"), use="plain", steps=4, simulations=200)


@pytest.fixture(scope="session")
def detected(tmp_path_factory):
    """A report on detections, which go on past the window."""
    columns = {"detected": "detected", "removed": "removed"}
    outbreak = cilm.read_outbreak(detected_table(), **columns, latent=1, distance_unit="km")
    folder, model = tmp_path_factory.mktemp("detected"), cilm.Model(delay=2, alarm="exponential")
    return cilm.analyse(outbreak, folder, model, WINDOW, steps=4, simulations=200, **UNSEARCHED, **BRIEF)


@pytest.fixture(scope="session")
def drifting(example, tmp_path_factory):
    """A report with a pace and a track record."""
    fit = cilm.fit(cilm.Model(drift=True), example, WINDOW, **BRIEF)
    return cilm.report(fit, tmp_path_factory.mktemp("drifting"), steps=3, simulations=100, origins=[7, 9])


@pytest.fixture(scope="session")
def fought(example, tmp_path_factory):
    """A report by group, with zones whose effect is estimated, isolation that is given, and a spark that drifts."""
    zones = cilm.Control(zone_radius=2, zone_effect="estimate", zone_duration=3, start=8)
    model = cilm.Model(response=zones, isolation=0.3, spark="constant", spark_drift=True)
    fit = cilm.fit(model, example, WINDOW, **BRIEF)
    return cilm.report(fit, tmp_path_factory.mktemp("fought"), steps=3, simulations=100, by=["zone"])
