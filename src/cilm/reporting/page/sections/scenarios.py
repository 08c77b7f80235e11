"""The part of the page about what more control would do."""

from cilm.data.host import Host
from cilm.evaluation.verdicts.scenarios import has_scenarios
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots import control_plots
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.runtime.errors import listing
from cilm.simulation.predict import BASELINE, Prediction
from cilm.simulation.totals import is_too_short
from cilm.text.wording import amount

_MOST_BACKLOGS = 4
"""How many scenarios' backlogs are drawn."""


def control_section(results: Results) -> Section:
    """The scenarios' totals and costs, the trade-off along each range, and the longest backlogs."""
    forecast, words = results.forecast, results.outbreak.words
    section = Section("control", "What if?")
    if not has_scenarios(forecast):
        return section
    section.text.append(_introduction(results))
    section.tables.append(_totals(results))
    if forecast.costs is not None:
        section.tables.append(_costs(forecast, words))
    caption = f"The dashed line is the median with {forecast.baseline_name}, the {BASELINE}."
    section.show(
        control_plots.draw_scenarios(forecast, words), f"New {forecast.case_noun}s by scenario", caption
    )
    for name in forecast.ranges:
        caption = "Lines are medians, and bands 95% intervals. All the values share their luck."
        section.show(
            control_plots.draw_tradeoff(forecast, name, words), f"The trade-off in “{name}”", caption
        )
        if forecast.costs is not None:
            caption = "The circle marks the lowest mean. The band holds 95% of the simulations."
            section.show(control_plots.draw_costs(forecast, name, words), f"The cost of “{name}”", caption)
    for name in _longest_backlogs(forecast):
        caption = (
            f"The {words.many} in rings that no team has reached yet. Until then they are as exposed as any."
        )
        section.show(control_plots.plot_backlog(forecast, name), f"The backlog in “{name}”", caption)
    return section


def _longest_backlogs(forecast: Prediction) -> list[str]:
    """The scenarios whose backlog is worth drawing. Of each range, only the longest is."""
    if "backlog_high" not in forecast.totals:
        return []
    backlogs = forecast.totals["backlog_median"][forecast.totals["backlog_high"] > 0]
    range_of = {name: whole for whole, each in forecast.ranges.items() for name in each.scenarios.values()}
    longest = backlogs.groupby(lambda name: range_of.get(name, name)).idxmax()
    return list(backlogs[longest].nlargest(_MOST_BACKLOGS).index)


def _any_culls(forecast: Prediction) -> bool:
    return any(map(forecast.culls_in, forecast.curves))


def _introduction(results: Results) -> str:
    forecast = results.forecast
    text = (
        "Each scenario starts from the end of the window, and is carried out just as described. "
        "All share their luck, so their differences are due to the measures."
    )
    if forecast.has_response:
        text += (
            f" The {BASELINE} carries on {forecast.baseline_name}, and each scenario is a change to it. Every total "
            "includes the work of that response."
        )
    if _any_culls(forecast):
        text += f" One who is {results.outbreak.words.cull.done} takes no further part in the outbreak."
    if forecast.controls_follow == "detection":
        text += " Measures follow detection, so they reach the undetected only through a ring or a zone."
    if is_too_short(forecast.share_unfinished):
        text += " The outbreak may go on after the forecast, and what the measures avert then is not counted."
    if results.illustrative:
        text += " These are examples: try your own with --control."
    return text


def _totals(results: Results) -> PageTable:
    forecast, words = results.forecast, results.outbreak.words
    headings = {"cases": f"New {forecast.case_noun}s"}
    if _any_culls(forecast):
        headings["culls"] = f"{words.cull.done.capitalize()} in rings"
    if any(map(forecast.vaccinates_in, forecast.curves)):
        headings["vaccinated"] = words.vaccinate.done.capitalize()
    if "backlog_high" in forecast.totals:
        headings["backlog"] = "Longest backlog"
    headings["averted"] = f"{forecast.case_noun.capitalize()}s averted"
    rows = [
        (name, *(total(forecast, name, quantity) for quantity in headings), forecast.describe_chance(ended))
        for name, ended in forecast.totals["chance_ended"].items()
    ]
    notes = [
        forecast.describe_baseline(words),
        *(forecast.describe_measures(name, words) for name in forecast.controls),
    ]
    caption = (
        "Medians, with 95% intervals. “Over by the end” is the chance that none is latent or infectious then."
    )
    if results.fit.posterior.bound.rate.spark.outside:
        caption += " Infection from outside can start it again."
    if "culls" in headings:
        caption += (
            f" Rings also take {words.many} that are already infected, and these count among the "
            f"{words.cull.done}."
        )
    header = ["Scenario", *headings.values(), "Over by the end"]
    return PageTable("Totals over the forecast", caption, header, rows, notes=notes)


def _costs(forecast: Prediction, words: Host) -> PageTable:
    assert forecast.costs is not None
    nouns = {
        "case": f"new {forecast.case_noun}",
        "cull": f"ring {words.cull.noun}",
        "vaccination": words.vaccinate.noun,
    }
    prices = []
    for item, price in forecast.costs.items():
        is_column = isinstance(price, str)
        each = f"its “{price}”" if is_column else amount(float(price), 6)
        prices.append(f"{each} for each {nouns[item]}")
    caption = f"At {listing(prices)}"
    if any(control.cost for control in forecast.controls.values()):
        caption += ", and any sum given for the scenario"
    caption += (
        ". Nothing else is priced. One who is infected and then in a ring counts for both. "
        "The lowest mean is the best bet in the long run, and need not be the cheapest most often. Ties are shared."
    )
    rows = [
        (
            row.Index,
            forecast.describe_cost(row.Index),
            amount(row.cost_mean),
            forecast.describe_chance(row.chance_best),
        )
        for row in forecast.totals.itertuples()
    ]
    header = ["Scenario", "Cost", "Mean", "Chance of being cheapest"]
    return PageTable("Costs over the forecast", caption, header, rows)
