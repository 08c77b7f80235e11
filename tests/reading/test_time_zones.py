"""Times that are stored as instants get the date that it was where the outbreak is."""

import io
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from layers import geojson, layer
from tables import refused, warnings_of

import cilm

# Local midnights on both sides of the change to summer time, when Warsaw goes from UTC+1 to UTC+2.
DAYS = pd.Series(pd.to_datetime(["2021-03-26", "2021-03-28", "2021-03-30", None]))
IN_UTC = DAYS.dt.tz_localize("Europe/Warsaw").dt.tz_convert("UTC")
SECONDS = (IN_UTC - pd.Timestamp(0, tz="UTC")).dt.total_seconds()


def farms(times):
    return pd.DataFrame({"id": list("abcd"), "x": [21.0, 21.1, 21.2, 21.3], "y": 52.2, "infected": times})


def as_csv(table):
    return io.StringIO(table.to_csv(index=False))


def read(source, **options):
    return cilm.read_outbreak(source, period=3, distance_unit="km", **options)


def assert_local(outbreak):
    assert outbreak.calendar.origin == "2021-03-26"
    np.testing.assert_array_equal(outbreak.infected, [0, 2, 4, np.nan])


SOURCES = {
    "dataframe": lambda: farms(IN_UTC),
    "parquet": lambda: io.BytesIO(farms(IN_UTC).to_parquet()),
    "geopackage": lambda: io.BytesIO(layer(farms(IN_UTC), "gpkg", crs=4326)),
    "csv with Z": lambda: as_csv(farms(IN_UTC.dt.strftime("%Y-%m-%dT%H:%M:%S.000Z"))),
    "csv with an offset": lambda: as_csv(farms(IN_UTC.dt.strftime("%Y/%m/%d %H:%M:%S+00"))),
    "csv with the day first": lambda: as_csv(farms(IN_UTC.dt.strftime("%d/%m/%Y %H:%M UTC"))),
    "milliseconds": lambda: io.BytesIO(geojson(farms(SECONDS * 1000))),
    "seconds": lambda: as_csv(farms(SECONDS)),
}


@pytest.mark.parametrize("form", SOURCES)
def test_times_in_utc_are_queried_and_take_a_zone(form):
    (doubt,) = warnings_of(read(SOURCES[form]()), "times-in-utc")
    assert "--time-zone" in doubt.remedy and "time_zone" in doubt.options
    outbreak = read(SOURCES[form](), time_zone="Europe/Warsaw")
    assert_local(outbreak)
    assert not {"times-in-utc", "dates-moved-by-zone", "rounded-times"} & {
        note.code for note in outbreak.notices
    }


@pytest.mark.parametrize("zone", ["America/St_Johns", "Asia/Kathmandu"])
def test_any_offset_is_converted(zone):
    assert_local(read(as_csv(farms(IN_UTC.dt.tz_convert(zone))), time_zone="europe/warsaw"))


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Warsaw"])
def test_plain_dates_and_local_times_raise_no_doubt(zone):
    outbreak = read(as_csv(farms(DAYS.dt.tz_localize(zone)).assign(edited=IN_UTC)))
    assert_local(outbreak)
    assert outbreak.warnings == ()


def test_a_time_with_no_zone_is_left_as_it_is():
    assert_local(read(farms(DAYS), time_zone="America/Lima"))


def test_plain_dates_that_a_zone_moves_are_pointed_out():
    outbreak = read(farms(DAYS.dt.tz_localize("UTC")), time_zone="America/Lima")
    assert outbreak.calendar.origin == "2021-03-25"
    (note,) = warnings_of(outbreak, "dates-moved-by-zone")
    assert "leave out --time-zone" in note.remedy


def test_the_zone_serves_every_table():
    def with_tables(times, **options):
        return read(
            farms(times).drop(columns="infected"),
            cases=pd.DataFrame({"id": ["a", "b"], "detected": times[:2]}),
            culls=pd.DataFrame({"id": ["a"], "when": [times[2]]}),
            tests=pd.DataFrame({"id": ["c"], "date": [times[1]], "result": ["negative"]}),
            present=pd.DataFrame({"id": ["d"], "stocked_from": [times[1]], "stocked_to": [times[2]]}),
            time_covariates=pd.DataFrame({"date": times[:3], "rain": [1, 2, 3]}),
            **options,
        )

    expected, converted = with_tables(DAYS), with_tables(IN_UTC, time_zone="Europe/Warsaw")
    pd.testing.assert_frame_equal(converted.to_frame(), expected.to_frame())
    pd.testing.assert_frame_equal(converted.tests_frame(), expected.tests_frame())
    np.testing.assert_equal(converted.absences, expected.absences)
    np.testing.assert_equal(converted.series, expected.series)
    assert len(warnings_of(with_tables(IN_UTC), "times-in-utc")) == 6


def test_the_order_of_day_and_month_is_asked_before_converting():
    table = farms(["01/02/2021 23:00Z", "03/02/2021 23:00Z", None, None])
    with refused("ambiguous-dates", "--date-order"):
        read(table, time_zone="Europe/Warsaw")
    assert read(table, time_zone="Europe/Warsaw", date_order="mdy").calendar.origin == "2021-01-03"


def test_an_unknown_zone_gets_the_nearest_name():
    with refused("invalid-option", "Did you mean Europe/Warsaw") as caught:
        read(farms(DAYS), time_zone="Warsaw")
    assert caught.value.notice.options == {"time_zone": "Europe/Warsaw"}


def test_zones_are_known_without_the_systems_database():
    zoneinfo.reset_tzpath([])
    try:
        assert_local(read(farms(IN_UTC), time_zone="Europe/Warsaw"))
    finally:
        zoneinfo.reset_tzpath()


def test_a_marker_among_counts_since_1970_still_means_never():
    assert_local(read(farms(SECONDS.fillna(0) * 1000), never=0, time_zone="Europe/Warsaw"))


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (SECONDS, {"step": 86400}),
        ([1, 2, 3, 999_999_999], {"never": 999_999_999}),
        ([10**9 + 1, 10**9 + 2, 10**9 + 4, None], {}),
    ],
)
def test_large_numbers_that_can_be_steps_stay_numbers(times, options):
    assert read(farms(times), **options).calendar.origin is None
