"""What a form calls each option, and messages with those names in place of flags."""

import re

from cilm.options.flag_names import FLAG, name_of

LABELS: dict[str, str] = {
    # Files
    "file": "Main table",
    "cases": "List of cases",
    "culls": "List of culls",
    "tests": "Test results",
    "present": "Stocking",
    "networks": "Movements or contacts",
    "hosts": "Map of hosts",
    "time_covariates": "Values by date",
    "adjacency": "Neighbouring regions",
    "update": "Update",
    "out": "Folder of results",
    # Who and where
    "id": "Name or id",
    "case_id": "Id in the list of cases",
    "x": "Position east",
    "y": "Position north",
    "lon": "Longitude",
    "lat": "Latitude",
    "geometry": "Column of shapes",
    "crs": "Map reference system",
    "hosts_crs": "Reference system of the map of hosts",
    "scale": "Multiply positions by",
    "distance_unit": "Unit of the positions",
    "host": "Kind of host",
    "count": "Number of hosts",
    "cell": "Width of a cell",
    "area": "Village or district",
    "sick": "Number sick",
    "separate": "Separate populations",
    "restocking": "Each new spell of stocking",
    "drop_copies": "Leave out copies of a row",
    "drop_missing": "Leave out those who lack",
    "fill": "Fill missing values",
    # The record
    "detected": "Date found",
    "onset": "Date infectious",
    "infected": "Date infected",
    "removed": "Date removed",
    "earliest": "Earliest date infected",
    "latest": "Latest date infected",
    "infector": "Traced source",
    "case_if": "Count as a case only if",
    "window": "Dates to use",
    "closed": "Days with no reporting",
    "never": "Mark for never",
    "unknown": "Mark for an unknown date",
    "step": "Length of a step",
    "start": "Date on which a step starts",
    "date_order": "Order of day and month",
    "excel_dates": "Numbers are Excel dates",
    "time_unit": "Unit of time",
    "decimal": "Decimal mark",
    "encoding": "Character set",
    "survey": "Survey visits",
    "status": "Survey result",
    "positive": "Results that mean infected",
    "missed": "Results that mean not seen",
    "test_id": "Id in the tests",
    "test_time": "Date sampled",
    "test_result": "Result of the test",
    "tested_at_cull": "All were tested when culled",
    # The disease, and the response
    "latent": "Time until infectious",
    "delay": "Time until found",
    "period": "Time spent infectious",
    "cryptic": "Time until a test can show it",
    "delay_covariates": "What changes the time until found",
    "response": "Measures in force",
    "rings": "Work out ring culls from the record",
    "isolation": "How much isolating a case cuts its spread",
    # The model
    "kernel": "Fall of risk with distance",
    "susceptibility": "What changes the risk of catching it",
    "transmissibility": "What changes the risk of passing it on",
    "spark": "Infection from outside",
    "spark_drift": "Infection from outside rises and fades",
    "spark_covariates": "What changes the risk from outside",
    "drift": "Spread changes over time",
    "uncertain": "Times that are not exact",
    "dpmm": "Settings of the clustering",
    "candidates": "What might change the risk",
    "search": "What the search may change",
    "use": "Model to forecast from",
    # The report
    "steps": "Time to forecast",
    "title": "Title of the report",
    "boundaries": "Boundaries",
    "by": "Break the results down by",
    "controls": "Scenarios",
    "free_by": "Be free of infection by",
    "combine": "Combine with recent counts",
    "origins": "Earlier dates to check the forecast from",
}
"""The names of the fields whose options' own names would not do."""


def label_of(name: str) -> str:
    """The name of an option's field."""
    return LABELS.get(name, name.replace("_", " ").capitalize())


def without_flags(text: str) -> str:
    """A text that was written for the command line, with each flag replaced by its field's name in quotation marks."""

    def named(found: re.Match[str]) -> str:
        name = name_of(found[0])
        if name.startswith("no_"):
            return f"“{label_of(name.removeprefix('no_'))}” turned off"
        return f"“{label_of(name)}”"

    return FLAG.sub(named, text)
