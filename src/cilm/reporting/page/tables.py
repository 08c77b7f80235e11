"""The tables and fits that are saved beside the page."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from cilm.data.location import as_geojson, is_mappable
from cilm.data.outbreak import Outbreak
from cilm.evaluation.quantities import case_steps
from cilm.evaluation.verdicts.effects import EffectsVerdict
from cilm.reporting.page.answers.past_risks import flagged
from cilm.reporting.page.visits.ranking import visits_of
from cilm.reporting.results import Results
from cilm.simulation.paths import PACKED_FILE, PLAIN_FILE
from cilm.simulation.prediction import Prediction
from cilm.text.names import unused_name

_CONTENTS = {
    "estimates.csv": "Every parameter of every model, with its interval and diagnostics",
    "comparison.csv": "The models' scores",
    "search.csv": "Each option that the search tried, with its log odds, which include any head start",
    "backtest.csv": "Forecasts from earlier origins, what happened, and their scores",
    "pace.csv": "The level of transmission and the reproduction number over time",
    "averted.csv": "The past rerun without each measure of the response, and what each has averted so far",
    "spillover.csv": "The infections expected from outside at each step",
    "clusters.csv": "Each {one}'s cluster",
    "populations.csv": "Each separate population's size, its cases, and the mean of its forecast",
    "placings.csv": "How far each estimate moves when the hosts are placed otherwise",
    "partitions.csv": "Estimates and WAIC under each sampled partition",
    "covariates.csv": "The covariates' rate ratios",
    "group_effects.csv": "Each cluster's or region's effect",
    "alarm.csv": "The alarm at each step",
    "visit_list.csv": "The whole list of visits, in order, with your own columns",
    "undetected.csv": "Each {one}'s chance of being infected at the window's end, in the order to visit them",
    "undetected_counts.csv": "How many were infected and not found",
    "expected_finds.csv": "What some numbers of visits would find",
    "infection_curve.csv": "Estimated infections at each step, beside the record",
    "durations.csv": "How far each duration and accuracy was learned, and how far assumed",
    "check.csv": "Simulated and recorded cases at each step of the window",
    "forecast.csv": "Forecast cases at each step, for each scenario",
    "hubverse.csv": "The baseline forecast's quantiles, in the format of the hubverse's forecasting hubs",
    "combined.csv": "The total that will be recorded: combined, by the model alone, and by recent counts alone",
    "scenarios.csv": "Each scenario's totals, with any costs",
    "differences.csv": "The paired differences between every two scenarios, with their Monte Carlo errors",
    "freedom.csv": "Each scenario's chance of being free of infection at each step",
    "capacity.csv": "The chance of being free of infection with each capacity that was tried",
    "restocking.csv": "The risk in each scenario that restocks",
    "groups.csv": "Each group's cases so far and attack rate, and its totals in each scenario",
    "group_sources.csv": "Who infected whom between the groups",
    "risk.csv": "Each {one}'s chance of infection within the forecast",
    "sources.csv": "Each case's most probable sources",
    "secondary.csv": "The expected number of cases caused by each case",
    "traced.csv": "Each traced source, beside the model's likeliest and the nearest recent case",
}
"""What each file holds. "{one}" stands for the word for an individual."""
_WITH_HIDDEN_TIMES = {
    "check.csv": "Simulated infections at each step of the window and, as detected_*, simulated and real records",
    "forecast.csv": "Forecast infections at each step and, as detected_*, their records, for each scenario",
    "scenarios.csv": "Each scenario's totals, with any costs. The columns cases_* count infections, found or not",
    "risk.csv": "Each {one}'s chance of a new infection within the forecast, and of one before it",
    "sources.csv": "Each recorded case's most probable sources",
    "secondary.csv": "The expected number of infections caused by each recorded case",
}
"""What some of them hold instead, if the report's fit has hidden times."""
_BY_AREA = {
    "clusters.csv": "Each {area}'s commonest cluster",
    "undetected.csv": "Each {area}'s expected number infected and not found, and its chance of at least one",
    "expected_finds.csv": "What searching some numbers of {area}s would find",
    "risk.csv": "Each {area}'s cases so far, the new ones expected in the forecast, and the chance of at least one",
}
"""The same with a map of hosts. "{area}" stands for the word for one of its areas."""
_MAPS = {
    "risk.csv": "risk.geojson",
    "clusters.csv": "clusters.geojson",
    "undetected.csv": "undetected.geojson",
}
"""The tables of individuals that are also saved for a GIS, with the names of those files."""
PATHS_CONTENTS = "Every simulation's counts, by scenario and step"
TABLE_FILES = (*_CONTENTS, *_MAPS.values(), PLAIN_FILE, PACKED_FILE)
"""Every file that a report can write, but for its page and its fits."""
_DEVICES = re.compile(r"^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", re.I)
"""The names that no file on Windows can have."""
_LONGEST_STEM = 60


class SavedTable(NamedTuple):
    """A table, with the name of its file and what the page says that it holds."""

    file: str
    contents: str
    table: pd.DataFrame


class SavedMap(NamedTuple):
    """The same for a layer of points."""

    file: str
    contents: str
    geojson: bytes


def saved_tables(results: Results) -> Iterator[SavedTable]:
    """Each table that these results have, in the order in which the page lists them."""
    forecasts, visits = results.forecast.forecasts, visits_of(results)
    tables = {
        **_about_fits(results),
        **_about_effects(results.verdicts.effects, results),
        **_about_hidden_times(results),
        "visit_list.csv": None if visits is None else visits.table,
        "backtest.csv": None if results.backtest is None else results.backtest.table,
        "pace.csv": results.pace,
        "averted.csv": None if results.averted is None else results.averted.table.reset_index(),
        "placings.csv": None if results.placings is None else results.placings.reset_index(),
        "spillover.csv": None if results.spillover is None else results.spillover.table,
        "groups.csv": results.forecast.groups,
        "group_sources.csv": results.group_sources,
        "populations.csv": by_population(results),
        "check.csv": results.check.curve,
        "forecast.csv": _stacked(results.forecast.curves, "scenario"),
        "combined.csv": None if forecasts is None else forecasts.reset_index(),
        "scenarios.csv": results.forecast.totals.reset_index(),
        **decision_tables(results.forecast),
        "risk.csv": flagged(results.forecast.risk, "risk", results),
        "sources.csv": results.attribution.sources,
        "secondary.csv": results.attribution.secondary,
        "traced.csv": None if results.attribution.tracing is None else results.attribution.tracing.links,
    }
    descriptions = _CONTENTS | _WITH_HIDDEN_TIMES if results.has_hidden_times else _CONTENTS
    if (area := results.forecast.area_noun) is not None:
        descriptions = descriptions | _BY_AREA
    for file, contents in descriptions.items():
        if (table := tables.get(file)) is not None:
            yield SavedTable(file, contents.format(one=results.outbreak.words.one, area=area), table)


def decision_tables(prediction: Prediction) -> dict[str, pd.DataFrame]:
    """Those of the tables for comparing scenarios and for hubs that a prediction has, by the names of their files."""
    search = prediction.capacity
    tables = {
        "hubverse.csv": prediction.to_hubverse() if prediction.is_forecast else None,
        "differences.csv": prediction.differences if prediction.controls else None,
        "freedom.csv": prediction.freedom,
        "capacity.csv": search.tried if search is not None and search.trials else None,
        "restocking.csv": prediction.restocking,
    }
    return {file: table for file, table in tables.items() if table is not None}


def saved_maps(tables: Iterable[SavedTable], outbreak: Outbreak) -> Iterator[SavedMap]:
    """Each table of individuals as GeoJSON, if the reference system is known."""
    for file, _, table in tables:
        if file in _MAPS and is_mappable(outbreak):
            shapes = "points" if outbreak.hosts is None else "polygons"
            yield SavedMap(_MAPS[file], f"{file} as {shapes}, for a GIS", as_geojson(table, outbreak))


def _about_fits(results: Results) -> dict[str, pd.DataFrame | None]:
    fits = results.fits
    clusters = {name: fit.partition.to_frame(fit.outbreak) for name, fit in fits.items() if fit.partition}
    pooled = {name: fit.by_partition().reset_index() for name, fit in fits.items() if fit.pooled is not None}
    return {
        "estimates.csv": _stacked({name: fit.summary().reset_index() for name, fit in fits.items()}),
        "comparison.csv": None if results.comparison is None else results.comparison.table.reset_index(),
        "search.csv": results.search,
        "clusters.csv": _stacked(clusters),
        "partitions.csv": _stacked(pooled),
    }


def _about_effects(effects: EffectsVerdict, results: Results) -> dict[str, pd.DataFrame | None]:
    covariates = {
        name: each.table.drop(columns=["signed", "is_rise"]) for name, each in effects.covariates.items()
    }
    tables = {"covariates.csv": _stacked(covariates)}
    if effects.groups:
        groups = {(name, each.parameter): each.table for name, each in effects.groups}
        keys = ["model", "parameter"]
        tables["group_effects.csv"] = pd.concat(groups, names=keys).reset_index(keys)
    if (alarm := effects.alarm) is not None:
        fit = results.fits[alarm.model]
        times = fit.outbreak.calendar.times(fit.window.steps)
        tables["alarm.csv"] = pd.DataFrame({"model": alarm.model, "time": times, **alarm.levels._asdict()})
    return tables


def _about_hidden_times(results: Results) -> dict[str, pd.DataFrame]:
    if results.undetected is None or results.durations is None:
        return {}
    return {
        "undetected.csv": flagged(results.undetected.individuals, "infected_now", results),
        "undetected_counts.csv": results.undetected.counts.reset_index(),
        "expected_finds.csv": results.undetected.finds,
        "infection_curve.csv": results.undetected.curve,
        "durations.csv": results.durations.reset_index(),
    }


def by_population(results: Results) -> pd.DataFrame | None:
    """For each separate population: its name, its size, its cases so far and the mean of its forecast."""
    if (populations := results.outbreak.populations) is None:
        return None
    farms = results.outbreak.farms
    individuals = pd.DataFrame(
        {
            "individuals": 1,
            "cases": farms.total((case_steps(results.fit) <= results.fit.window.last).astype(int)),
            "expected": results.forecast.risk["risk"],
        }
    )
    table = individuals.groupby(populations.labels[farms.first_flock]).sum()
    table.insert(0, unused_name(populations.column, table.columns), populations.names)
    return table


def _stacked(tables: Mapping[str, pd.DataFrame], column: str = "model") -> pd.DataFrame | None:
    """Some tables one above another, with their names in a first column. None if there are none."""
    return pd.concat(tables, names=[column]).reset_index(column) if tables else None


def fit_files(names: Iterable[str]) -> dict[str, str]:
    """A file name for each fit that stays inside the folder, and is its own even where case is ignored."""
    stems = {name: _safe_stem(name) for name in names}
    files: dict[str, str] = {}
    # The names that need no change go first, so that they are kept.
    for name in sorted(stems, key=lambda name: stems[name] != name):
        file = f"{stems[name]}.nc"
        copy = 1
        while file.casefold() in map(str.casefold, files.values()):
            copy += 1
            file = f"{stems[name]}-{copy}.nc"
        files[name] = file
    return {name: files[name] for name in stems}


def _safe_stem(name: str) -> str:
    stem = re.sub(r"[^\w.-]+", "-", name).strip("-.")[:_LONGEST_STEM]
    return _DEVICES.sub(r"\1-fit", stem or "fit")
