"""The part of the page about who infected whom."""

from cilm.attribution.attribution import Attribution
from cilm.reporting.page.blocks import Section
from cilm.reporting.plots.source_plots import plot_secondary, plot_sources
from cilm.reporting.results import Results


def sources_section(results: Results) -> Section:
    """The probable links between cases, and how many infections each case caused."""
    attribution, outbreak = results.attribution, results.outbreak
    section = Section("sources", "Sources")
    if results.verdicts.sources is None:
        return section
    if attribution.has_hidden_times:
        listed = "recorded case that may have been infected in the window"
        about_secondary = (
            "Each dot is a recorded case, and counts the infections that it caused, found or not. Grey cases were "
            "never infectious, or may have caused more outside the window. Where infectious periods differ, the "
            "latest blue ones had the shortest, so a fall at the end need not mean that the epidemic is slowing."
        )
    else:
        listed = "case"
        about_secondary = (
            "Each dot is a case. While the mean stays above 1, the epidemic grows. Grey cases were never "
            "infectious, or may have caused more outside the window."
        )
    section.text.append(
        f"These are probabilities under the model, and not traced contacts. sources.csv lists every {listed}."
    )
    if outbreak.positions is not None and attribution.names_cases:
        section.show(plot_sources(attribution, outbreak), "Probable links", _about_links(attribution))
    title = f"{results.forecast.case_noun.capitalize()}s caused by each case"
    section.show(plot_secondary(attribution), title, about_secondary)
    return section


def _about_links(attribution: Attribution) -> str:
    links = attribution.likely_links
    caption = (
        "A link joins a case to a source with a probability above one half, and other cases have no such source. "
        "Between close neighbours an arrow can be too short to see."
    )
    if attribution.has_hidden_times and not links["source_found"].all():
        caption += " Some arrows come from those who were not found to be cases."
    if (links["distance"] == 0).any():
        caption += " A ring marks links within one position, which have no length to draw."
    return caption
