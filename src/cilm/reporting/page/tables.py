"""The tables and fits that are saved beside the page."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from cilm.data.location import as_geojson, is_mappable
from cilm.data.outbreak import Outbreak
from cilm.reporting.quantities import alarm_levels
from cilm.reporting.results import Results

_CONTENTS = {
    "estimates.csv": "Every parameter of every model, with its interval and diagnostics",
    "comparison.csv": "The models' scores",
    "search.csv": "Each option that the search tried, with its log odds, which include any head start",
    "backtest.csv": "Forecasts from earlier origins, what happened, and their scores",
    "pace.csv": "The level of transmission and the reproduction number over time",
    "clusters.csv": "Each {one}'s cluster",
    "populations.csv": "Each separate population's size, its cases, and the mean of its forecast",
    "partitions.csv": "Estimates and WAIC under each sampled partition",
    "covariates.csv": "The covariates' rate ratios",
    "group_effects.csv": "Each cluster's or region's effect",
    "alarm.csv": "The alarm at each step",
    "undetected.csv": "Each {one}'s chance of being infected at the window's end, in the order to visit them",
    "undetected_counts.csv": "How many were infected and not found",
    "expected_finds.csv": "What some numbers of visits would find",
    "infection_curve.csv": "Estimated infections at each step, beside the record",
    "durations.csv": "How far each duration and accuracy was learned, and how far assumed",
    "check.csv": "Simulated and recorded cases at each step of the window",
    "forecast.csv": "Forecast cases at each step, for each scenario",
    "scenarios.csv": "Each scenario's totals, with any costs",
    "risk.csv": "Each {one}'s chance of infection within the forecast",
    "sources.csv": "Each case's most probable sources",
    "secondary.csv": "The expected number of cases caused by each case",
}
_WITH_HIDDEN_TIMES = {
    "check.csv": "Simulated infections at each step of the window and, as detected_*, simulated and real records",
    "forecast.csv": "Forecast infections at each step and, as detected_*, their records, for each scenario",
    "scenarios.csv": "Each scenario's totals, with any costs. The columns cases_* count infections, found or not",
    "risk.csv": "Each {one}'s chance of a new infection within the forecast, and of one before it",
    "sources.csv": "Each recorded case's most probable sources",
    "secondary.csv": "The expected number of infections caused by each recorded case",
}
_MAPS = {
    "risk.csv": "risk.geojson",
    "clusters.csv": "clusters.geojson",
    "undetected.csv": "undetected.geojson",
}
TABLE_FILES = (*_CONTENTS, *_MAPS.values())
_DEVICES = re.compile(r"^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", re.I)  # no file on Windows can be called so


class SavedTable(NamedTuple):
    file: str
    contents: str
    table: pd.DataFrame


def saved_tables(results: Results) -> Iterator[SavedTable]:
    fits, comparison, alarmed = results.fits, results.comparison, results._alarmed
    groups = [t.assign(model=name, parameter=what) for (name, what), t in results._groups.items()]
    tables = {
        "estimates.csv": _stacked({name: fit.summary().reset_index() for name, fit in fits.items()}),
        "comparison.csv": comparison.table.reset_index() if comparison else None,
        "search.csv": results.search,
        "backtest.csv": results.backtest.table if results.backtest else None,
        "pace.csv": results.pace,
        "clusters.csv": _stacked(
            {n: f.partition.to_frame(f.outbreak) for n, f in fits.items() if f.partition}
        ),
        "populations.csv": results._by_population,
        "partitions.csv": _stacked(
            {name: fit.by_partition().reset_index() for name, fit in fits.items() if fit.pooled is not None}
        ),
        "covariates.csv": _stacked({n: t.drop(columns="signed") for n, t in results._covariates.items()}),
        "group_effects.csv": pd.concat(groups).set_index(["model", "parameter"]).reset_index()
        if groups
        else None,
        "alarm.csv": None if alarmed is None else _alarm(results, alarmed),
        **hidden(results),
        "check.csv": results.check.curve,
        "forecast.csv": _stacked(results.forecast.curves, "scenario"),
        "scenarios.csv": results.forecast.totals.reset_index(),
        "risk.csv": results.forecast.risk,
        "sources.csv": results.attribution.sources,
        "secondary.csv": results.attribution.secondary,
    }
    contents = _CONTENTS | (_WITH_HIDDEN_TIMES if results.has_hidden_times else {})
    contents = {file: text.format(one=results.outbreak.words.one) for file, text in contents.items()}
    return (SavedTable(file, contents[file], table) for file, table in tables.items() if table is not None)


def saved_maps(tables: Iterable[SavedTable], outbreak: Outbreak) -> Iterator[tuple[str, str, bytes]]:
    """Where the reference system is known, each table of individuals as GeoJSON: its name, contents and bytes."""
    for file, _, table in tables:
        if file in _MAPS and is_mappable(outbreak):
            yield _MAPS[file], f"{file} as points, for a GIS", as_geojson(table, outbreak)


def hidden(results: Results) -> dict[str, pd.DataFrame]:
    if results.undetected is None or results.durations is None:
        return {}
    return {
        "undetected.csv": results.undetected.individuals,
        "undetected_counts.csv": results.undetected.counts.reset_index(),
        "expected_finds.csv": results.undetected.finds,
        "infection_curve.csv": results.undetected.curve,
        "durations.csv": results.durations.reset_index(),
    }


def _stacked(tables: Mapping[str, pd.DataFrame], column: str = "model") -> pd.DataFrame | None:
    return pd.concat(tables, names=[column]).reset_index(column) if tables else None


def _alarm(results: Results, name: str) -> pd.DataFrame:
    fit = results.fits[name]
    times = fit.outbreak.calendar.times(fit.window.steps)
    return pd.DataFrame({"model": name, "time": times, **alarm_levels(fit)._asdict()})


def fit_files(names: Iterable[str]) -> dict[str, str]:
    """A file name for each fit that stays inside the folder, and is its own even where case is ignored."""
    stems = {name: re.sub(r"[^\w.-]+", "-", name).strip("-.")[:60] or "fit" for name in names}
    stems = {name: _DEVICES.sub(r"\1-fit", stem) for name, stem in stems.items()}
    files: dict[str, str] = {}
    for name in sorted(stems, key=lambda name: stems[name] != name):  # a name that needs no change keeps it
        file, copy = f"{stems[name]}.nc", 1
        while file.casefold() in map(str.casefold, files.values()):
            copy += 1
            file = f"{stems[name]}-{copy}.nc"
        files[name] = file
    return {name: files[name] for name in stems}
