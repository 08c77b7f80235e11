"""The parts of the page about the response in force, and about infection from outside."""

from cilm.evaluation.averted_result import Averted
from cilm.evaluation.verdicts.averted import Likeness
from cilm.evaluation.verdicts.response import CutVerdict
from cilm.model.response.given import FOUND
from cilm.reporting import model_wording, wording
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots.averted_plots import plot_averted
from cilm.reporting.plots.fit_plots import plot_response
from cilm.reporting.plots.source_plots import draw_spillover
from cilm.reporting.results import Results
from cilm.text.wording import decimal


def response_section(results: Results) -> Section:
    """The response in words, what it has averted, and each of its cuts before the data and after."""
    section = Section("response", "The response in force")
    if (verdict := results.verdicts.response) is None:
        return section
    opening = "The model was told of this response"
    if results.fit.model.rings == FOUND:
        opening = "The model has this response, whose rings were worked out from the record"
    section.text.append(f"{opening}: {model_wording.describe_response(results.fit)}.")
    if results.averted is not None:
        _add_averted(section, results.averted, results)
    cuts = {"Zones": verdict.zones, "Isolation": verdict.isolation}
    judged = {name: cut for name, cut in cuts.items() if cut is not None}
    if any(cut.how_far is not None for cut in judged.values()):
        caption = (
            "0 is no effect, and 1 stops infection altogether. Where the two shapes are alike, the data added little. "
            "Dots are medians, and bars 95% intervals."
        )
        section.show(plot_response(results.fit), "The cuts, before and after the data", caption)
    if judged:
        rows = [row for name, cut in judged.items() for row in _rows(name, cut)]
        caption = (
            "Medians, with 95% intervals. A cut cannot be negative, so an interval above 0 does not show one."
        )
        header = ["Measure", "Verdict", "Before the data", "After"]
        section.tables.append(PageTable("The cuts", caption, header, rows, n_text=2))
    return section


def _add_averted(section: Section, averted: Averted, results: Results) -> None:
    """How the past was rerun and, unless the reruns are unlike the record, their plot and their table."""
    verdict, words = averted.verdict, results.outbreak.words
    if verdict.likeness is Likeness.UNLIKE:
        section.text.extend(averted.paragraphs())
        return
    section.text.append(averted.method())
    caption = "Lines are medians, and bands 95% intervals, of reruns that share their luck."
    section.show(plot_averted(averted), "The past, with and without the response", caption)

    columns = {"Infections averted": averted.in_words("infections_averted")}
    caption = "Medians, with 95% intervals."
    if len(verdict.bases) > 1:
        caption += " Each measure is left out alone, so they need not add up."
    if verdict.has_culls:
        columns[f"Ring {words.cull.noun}s averted"] = averted.in_words("culls_averted")
        columns[f"{words.many.capitalize()} saved"] = averted.in_words("lost_averted")
        caption += f" Those saved were neither infected nor {words.cull.done} in a ring. Below 0 is a cost."
    # The table's first row is the whole response, which is set against itself.
    _, *figures, of_all = zip(*columns.values(), strict=True)
    rows = [
        (averted.name_of(measure).capitalize(), *own)
        for measure, own in zip(verdict.bases, figures, strict=True)
    ]
    notes = [f"Its effect is {basis.value}." for basis in verdict.bases.values()]
    if len(rows) > 1:
        rows, notes = [*rows, ("All together", *of_all)], [*notes, ""]
    title = f"What was averted, {wording.span(averted.window, results.outbreak)}"
    section.tables.append(PageTable(title, caption, ["Measure", *columns], rows, notes=notes))


def _rows(measure: str, cut: CutVerdict) -> list[list[str]]:
    rows = [[measure, "assumed", f"{decimal(100 * share)}%", ""] for share in cut.given]
    if (how_far := cut.how_far) is not None:
        rows.append(
            [measure, how_far.verdict, wording.shares(how_far.prior), wording.shares(how_far.posterior)]
        )
    return rows


def spillover_section(results: Results) -> Section:
    """The infections from outside over time, if the spark has a course of its own."""
    section = Section("spillover", "Infection from outside")
    if results.spillover is None or (verdict := results.verdicts.spillover) is None:
        return section
    caption = (
        "The infections that the risk from outside is expected to cause among those at risk. Nobody knows which cases "
        "came from outside: the model goes by those that no other case explains well."
    )
    if verdict.unseen_steps:
        caption += (
            " Most infections in the grey steps have not shown yet, so the curve there rests on earlier ones."
        )
    section.show(draw_spillover(results.spillover, verdict.unseen_steps), "Spillover over time", caption)
    return section
