"""The part of the page about those who are infected and have not been found."""

from cilm.attribution.undetected import Undetected
from cilm.inference.result import Fit
from cilm.reporting import wording
from cilm.reporting.page.answers.past_risks import with_caution
from cilm.reporting.page.answers.undetected import count, expected, is_possible
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.sections.areas import add_undetected_areas
from cilm.reporting.plots.undetected_plots import plot_finds, plot_infections, plot_undetected
from cilm.reporting.results import Results
from cilm.text.wording import counted

_LISTED_VISITS = (5, 10, 20, 50, 100, 200, 500, 1000)
"""The numbers of visits whose expected finds the page lists, with that of the whole list."""
_COUNTS = {
    "total": "Infected by then, and not found",
    "removed": "Of those, removed in the record",
    "departed": "Of those, gone with their stock",
    "recovered": "Of those, not removed but past their infectious period",
    "now": "Of those, infected now",
    "latent": "Infected now, and still latent",
    "infectious": "Infected now, and past their onset",
    "false_positive": "Taken for cases, and not infected",
}
"""The label for each row of `Undetected.counts`."""


def undetected_section(results: Results) -> Section:
    """With hidden times: how many are undetected, where they may be, and what visits would find."""
    undetected, verdict, outbreak = results.undetected, results.verdicts.undetected, results.outbreak
    section = Section("undetected", "Infected and not found")
    if undetected is None or verdict is None:
        return section
    when = wording.whole_step(undetected.window.last, outbreak)
    section.text.append(
        f"“Now” is the end of the window, {when}. “Found” is recorded as a case by then, in any way. “Infected now” "
        "is latent or infectious, and so leaves out the removed. These are chances under the model, and not diagnoses."
    )
    if not outbreak.infections_dated:
        _show_infections(section, undetected)
    if not undetected.ranked.empty and outbreak.hosts is not None:
        add_undetected_areas(section, results, undetected, outbreak.hosts)
    elif not undetected.ranked.empty:
        if outbreak.positions is not None:
            caption = (
                "Crosses mark those who were found, or removed without being found. They are not on the list."
            )
            if verdict.n_empty:
                caption += " Nor are those that are empty or away now."
            caption = with_caution(caption, undetected.ranked["infected_now"], results)
            section.show(plot_undetected(undetected, outbreak), "Where they may be", caption)
        if verdict.can_be_found:
            section.show(plot_finds(undetected), "What visits would find", _what_a_visit_finds(results.fit))
        section.tables.append(_finds(undetected))
    section.tables.append(_counts(undetected, f"{wording.by(outbreak)} {when}"))
    return section


def _show_infections(section: Section, undetected: Undetected) -> None:
    title = "Estimated infections"
    if undetected.curve["recorded"].any():
        title += f" beside recorded {undetected.recorded}"
    caption = (
        "The line dates infections by when they happened, found or not. The window starts at the dotted line. "
        "Before it, infections are placed with no model of their spread."
    )
    if is_possible(undetected, "now"):
        caption += " The latest have had least time to show, and so rest most on the model."
    section.show(plot_infections(undetected), title, caption)


def _what_a_visit_finds(fit: Fit) -> str:
    observation = fit.posterior.bound.observation
    assert observation is not None
    if fit.outbreak.tests is None:
        rule = "A visit is taken to find all those past their onset, and none of the latent."
    else:
        stages = "onset and cryptic period" if observation.durations["cryptic"].given else "onset"
        surely = "always" if observation.is_perfect("sensitivity") else "with the test's sensitivity"
        rule = f"A visit is one more test. It finds those who are past their {stages}, {surely}."
    return f"{rule} All visits are made now. A later one can also find those who have come to show by then."


def _finds(undetected: Undetected) -> PageTable:
    finds = undetected.finds
    is_shown = finds["visits"].isin([*_LISTED_VISITS, finds["visits"].max()])
    rows = [
        (
            f"{row['visits']:,.0f}",
            expected(row, "infected"),
            expected(row, "finds"),
            wording.mean_count(row["at_random"]),
        )
        for _, row in finds[is_shown].iterrows()
    ]
    header = ["Visits", "Infected among them", "Finds", "Finds at random"]
    caption = (
        "Averages, with 95% intervals, for visits from the top of the list. The last row is the whole list. “At "
        "random” picks as many from all who could be visited, and were neither found nor removed."
    )
    return PageTable("Expected finds", caption, header, rows, n_text=0)


def _counts(undetected: Undetected, when: str) -> PageTable:
    rows = [
        (label, count(undetected, name))
        for name, label in _COUNTS.items()
        if name in ("total", "now") or is_possible(undetected, name)
    ]
    caption = (
        "Medians, with 95% intervals, so the parts need not add up. The parts come from "
        f"{counted(undetected.n_histories, 'sampled course')} of the outbreak."
    )
    return PageTable(f"How many, {when}", caption, ["Who", "Number"], rows)
