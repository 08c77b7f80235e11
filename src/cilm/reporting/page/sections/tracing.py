"""The part of the page that holds the model's sources against the traced ones."""

from cilm.attribution.tracing import POSSIBLE, Span, Tracing
from cilm.data.outbreak import Outbreak
from cilm.evaluation.verdicts.tracing import TracingVerdict
from cilm.reporting import wording
from cilm.reporting.page.answers.tracing import IMPOSSIBLE, UNJUDGED
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.results import Results
from cilm.text.wording import amount


def tracing_section(results: Results) -> Section:
    """Whether the stated chances came true, how long and how far the links are, and what became of each."""
    tracing, verdict = results.attribution.tracing, results.verdicts.tracing
    section = Section("tracing", "Against the traced sources")
    if tracing is None or verdict is None:
        return section
    section.text.append(
        "The traced sources only check the model: the fit did not use them. Tracing can be wrong too, and tends to "
        "find the links that are short and near. traced.csv lists every link."
    )
    if len(tracing.calibration):
        section.tables.append(_calibration(tracing))
    if len(tracing.judged):
        section.tables.append(_lengths(tracing, results.outbreak))
    section.tables.append(_statuses(verdict))
    return section


def _calibration(tracing: Tracing) -> PageTable:
    rows = [
        (
            f"{band['from']:.0%} to {band['to']:.0%}",
            f"{band['cases']:,.0f}",
            f"{band['expected']:.0%}",
            f"{band['right']:.0%}",
        )
        for _, band in tracing.calibration.iterrows()
    ]
    caption = (
        "Traced cases, by the chance that the model states for their likeliest source. “Expected” is their average "
        "chance, given that the source is a recorded case, as a traced one is. A tie between two counts as half right."
    )
    return PageTable(
        "Did the stated chances come true?", caption, ["Stated", "Cases", "Expected", "Right"], rows
    )


def _lengths(tracing: Tracing, outbreak: Outbreak) -> PageTable:
    def cells(span: Span | None) -> tuple[str, str]:
        return ("", "") if span is None else (amount(span.median), amount(span.long))

    unit = f" ({outbreak.distance_unit})" if outbreak.distance_unit else ""
    between = f"{outbreak.calendar.unit.capitalize()}s between {tracing.events}"
    pairs = {between: (tracing.traced_interval, tracing.modelled_interval)}
    if tracing.traced_distance is not None:
        pairs[f"Distance{unit}"] = (tracing.traced_distance, tracing.modelled_distance)
    rows = [
        (f"{what}: {which}", by_tracing, by_model)
        for what, (traced, modelled) in pairs.items()
        for which, by_tracing, by_model in zip(
            ("median", "1 in 20 over"), cells(traced), cells(modelled), strict=True
        )
    ]
    caption = (
        "From source to case. The model's are for the same cases, with each possible source at its chance."
    )
    return PageTable("How long and how far", caption, ["", "Traced", "Modelled"], rows)


def _statuses(verdict: TracingVerdict) -> PageTable:
    labels = {POSSIBLE: "possible under the model"}
    labels |= {status: f"no chance: {why}" for status, why in IMPOSSIBLE.items()}
    labels |= {status: f"not judged: {why}" for status, why in UNJUDGED.items()}
    rows = [
        (wording.capitalised(label), f"{verdict.n_by_status[status]:,}")
        for status, label in labels.items()
        if status in verdict.n_by_status
    ]
    caption = (
        "Those with no chance count against the model. Those not judged count neither for nor against it."
    )
    return PageTable("Every traced link", caption, ["What the model makes of it", "Links"], rows)
