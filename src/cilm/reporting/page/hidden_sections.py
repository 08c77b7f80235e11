"""The parts of the page about what the record hides."""

from cilm.attribution.undetected import Undetected
from cilm.evaluation import learned
from cilm.inference.result import Fit
from cilm.model.observation import ACCURACIES
from cilm.reporting import wording
from cilm.reporting.page.blocks import PageTable, Section, with_positions
from cilm.reporting.page.hidden_findings import (
    VISITS,
    amount,
    chance,
    count,
    expected,
    mean_count,
    quantity_name,
)
from cilm.reporting.plots.fit_plots import plot_durations
from cilm.reporting.plots.undetected_plots import plot_finds, plot_infections, plot_undetected
from cilm.reporting.quantities import bound_model
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted

_LISTED_VISITS = (5, 10, 20, 50, 100, 200, 500, 1000)
_COUNTS = {
    "total": "Infected by then, and not found",
    "removed": "Of those, removed in the record",
    "recovered": "Of those, not removed but past their infectious period",
    "now": "Of those, infected now",
    "latent": "Infected now, and still latent",
    "infectious": "Infected now, and past their onset",
    "false_positive": "Taken for cases, and not infected",
}


def undetected_section(results: Results) -> Section:
    undetected, outbreak, title = results.undetected, results.outbreak, "Infected and not found"
    if undetected is None:
        return Section("undetected", title)
    when = wording.whole_step(undetected.window.last, outbreak)
    text = (
        f"“Now” is the end of the window, {when}. “Found” is recorded as a case by then, in any way. “Infected now” "
        "is latent or infectious, and so leaves out the removed. These are chances under the model, and not diagnoses."
    )
    section = Section("undetected", title, [text])
    if not outbreak.infections_dated:
        caption = (
            "The line dates infections by when they happened, found or not. The window starts at the dotted line. "
            "Before it, infections are placed with no model of their spread."
        )
        if undetected.counts.at["now", "high"]:
            caption += " The latest have had least time to show, and so rest most on the model."
        beside = f" beside recorded {undetected.recorded}" * bool(undetected.curve["recorded"].any())
        section.show(plot_infections(undetected), f"Estimated infections{beside}", caption)
    listed = not undetected.ranked.empty
    if listed and outbreak.positions is not None:
        caption = (
            "Crosses mark those who were found, or removed without being found. They are not on the list."
        )
        section.show(plot_undetected(undetected, outbreak), "Where they may be", caption)
    findable = listed and undetected.ranked["findable"].any()
    if findable:
        section.show(plot_finds(undetected), "What visits would find", _what_a_visit_finds(results.fit))
    if listed:
        section.tables.extend([_finds(undetected), _first(results, undetected, findable)])
    section.tables.append(_counts(undetected, f"{wording.by(outbreak)} {when}"))
    return section


def _what_a_visit_finds(fit: Fit) -> str:
    observation = bound_model(fit).observation
    assert observation is not None
    if fit.outbreak.tests is None:
        rule = "A visit is taken to find all those past their onset, and none of the latent."
    else:
        stages = ["onset", *["cryptic period"] * bool(observation.durations["cryptic"].given)]
        surely = "always" if observation.is_perfect("sensitivity") else "with the test's sensitivity"
        rule = f"A visit is one more test. It finds those who are past their {listing(stages)}, {surely}."
    return f"{rule} All visits are made now. A later one can also find those who have come to show by then."


def _finds(undetected: Undetected) -> PageTable:
    finds = undetected.finds
    shown = finds["visits"].isin(_LISTED_VISITS) | (finds["visits"] == finds["visits"].max())
    rows = [
        (f"{row.visits:,}", expected(row, "infected"), expected(row, "finds"), mean_count(row.at_random))
        for row in finds[shown].itertuples()
    ]
    header = ["Visits", "Infected among them", "Finds", "Finds at random"]
    caption = (
        "Averages, with 95% intervals, for visits from the top of the list. The last row is the whole list. “At "
        "random” picks as many from all who were neither found nor removed."
    )
    return PageTable("Expected finds", caption, header, rows, n_text=0)


def _first(results: Results, undetected: Undetected, findable: bool) -> PageTable:
    top = undetected.ranked.head(VISITS)
    rows = [[str(r.rank), str(r.id), chance(r.infected_now), chance(r.findable)] for r in top.itertuples()]
    header, rows = with_positions(
        ["Rank", "Id", "Infected now", "A visit finds it"], rows, top, results.outbreak
    )
    caption = "Close chances can change places by luck of the sampling. All are listed in undetected.csv."
    return PageTable(f"Whom to {'visit' if findable else 'watch'} first", caption, header, rows, n_text=2)


def _counts(undetected: Undetected, when: str) -> PageTable:
    shown = [name for name in _COUNTS if name in ("total", "now") or undetected.counts.at[name, "high"]]
    caption = (
        f"Medians, with 95% intervals, so the parts need not add up. The parts come from "
        f"{counted(undetected.n_histories, 'sampled course')} of the outbreak."
    )
    rows = [(_COUNTS[name], count(undetected, name)) for name in shown]
    return PageTable(f"How many, {when}", caption, ["Who", "Number"], rows)


def durations_section(results: Results) -> Section:
    table, title = results.durations, "What was learned, and what was assumed"
    if table is None:
        return Section("durations", title)
    text = (
        "The findings depend on these. Where one is assumed, the intervals on this page hold only if the "
        "assumption does: run again with another value to see how much it matters."
    )
    if table.empty:
        return Section("durations", title, [wording.describe_stages(results.fit)])
    section = Section("durations", title, [text])
    if learned.estimated_of_record(results.fit):
        caption = (
            "Where the two shapes are alike, the data added little. Dots are medians, and bars 95% intervals."
        )
        section.show(plot_durations(results.fit), "Before and after the data", caption)
    rows: list[tuple[str, ...]] = []
    for row in table.itertuples():
        estimate = amount(row.Index, row.median, row.low, row.high)
        prior = amount(row.Index, row.prior_median, row.prior_low, row.prior_high)
        cells = (estimate, "") if row.verdict == learned.GIVEN else (prior, estimate)
        rows.append((quantity_name(row.Index).capitalize(), row.verdict, *cells))
    caption = f"Durations are in {results.outbreak.calendar.unit}s."
    if (table["verdict"] != learned.GIVEN).any():
        caption += (
            f" Medians, with 95% intervals. “Mostly learned” leaves under {learned.LITTLE_LEFT:.0%} of the prior's "
            f"variance, and “mostly assumed” over {learned.MUCH_LEFT:.0%}, within the prior's interval."
        )
    if table.index.str.endswith(".shape").any():
        caption += " The larger a shape, the more alike the cases are."
    title = "Durations and tests" if table.index.isin(ACCURACIES).any() else "Durations"
    header = ["Quantity", "Verdict", "Before the data", "After"]
    if (table["verdict"] == learned.GIVEN).all():
        header, rows = [*header[:2], "Value"], [row[:3] for row in rows]
    section.tables.append(PageTable(title, caption, header, rows, 2))
    return section
