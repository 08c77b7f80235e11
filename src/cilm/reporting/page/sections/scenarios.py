"""The part of the page about what more control would do."""

from cilm.data.host import Host
from cilm.evaluation.verdicts.scenarios import has_scenarios
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots import control_plots
from cilm.reporting.plots.ranking_plots import plot_cases_averted, plot_ranking
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.runtime.errors import listing
from cilm.simulation.averages import Averages, as_percentages
from cilm.simulation.predict import BASELINE, Prediction
from cilm.simulation.ranks import rank_chances
from cilm.simulation.totals import is_too_short
from cilm.text.wording import amount

_MOST_BACKLOGS = 4
"""How many scenarios' backlogs are drawn."""
_MOST_PAIRED = 8
"""How many scenarios, with the baseline, are set against one another."""


def control_section(results: Results) -> Section:
    """What the scenarios avert, their ranking, totals and costs, each range's trade-off, and the longest backlogs."""
    forecast, words = results.forecast, results.outbreak.words
    section = Section("control", "What if?")
    if not has_scenarios(forecast):
        return section
    section.text.append(_introduction(results))
    section.tables.append(_totals(results))
    if forecast.totals["culls_mean"].any():
        section.tables.append(_losses(forecast, words))
    if forecast.costs is not None:
        section.tables.append(_costs(forecast, words))
    section.tables.append(_pairs(forecast))
    _show_averted(section, forecast)
    _show_ranking(section, forecast)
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


def _show_averted(section: Section, forecast: Prediction) -> None:
    averages = Averages(forecast.totals)
    order = forecast.totals["averted_mean"].drop(BASELINE).sort_values(ascending=False, kind="stable").index
    averted = "; ".join(f"{name}, {averages.with_interval(name, 'averted')}" for name in order)
    caption = f"Each is set against the {BASELINE}: {forecast.baseline_name}."
    if (forecast.totals["averted_low"] < 0).any():
        caption += f" Left of zero, it has more {forecast.case_noun}s than that."
    description = f"{forecast.case_noun.capitalize()}s averted on average, with their 95% range: {averted}."
    section.show(plot_cases_averted(forecast), "What each scenario averts", caption, description)


def _show_ranking(section: Section, forecast: Prediction) -> None:
    first = as_percentages(forecast.totals["chance_best"])
    caption = (
        "The scenarios are ranked again in each simulated epidemic, and any that tie share their places. The longer "
        "the dark bar at the top, the surer the ranking."
    )
    chances = "; ".join(f"{name}, {first[name]}" for name in rank_chances(forecast).index)
    description = f"The chance of coming first: {chances}."
    section.show(plot_ranking(forecast), "How sure the ranking is", caption, description)


def _longest_backlogs(forecast: Prediction) -> list[str]:
    """The scenarios whose backlog is worth drawing. Of each range only the longest is, and of rare ones only one."""
    if "backlog_high" not in forecast.totals:
        return []
    backlogs = forecast.totals["backlog_median"][forecast.totals["backlog_high"] > 0]
    range_of = {name: whole for whole, each in forecast.ranges.items() for name in each.scenarios.values()}
    longest = backlogs.groupby(lambda name: range_of.get(name, name)).idxmax()
    drawn = backlogs[longest].nlargest(_MOST_BACKLOGS)
    return list(drawn.index[drawn > 0]) or list(drawn.index[:1])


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
    return text


def _totals(results: Results) -> PageTable:
    forecast, words = results.forecast, results.outbreak.words
    nouns = f"{forecast.case_noun}s"
    headings = {"cases": f"New {nouns}", "averted": f"{nouns.capitalize()} averted"}
    if _any_culls(forecast):
        headings["culls"] = f"{words.cull.done.capitalize()} in rings"
    if any(map(forecast.vaccinates_in, forecast.curves)):
        headings["vaccinated"] = words.vaccinate.done.capitalize()
    if "backlog_high" in forecast.totals:
        headings["backlog"] = "Longest backlog, as a median"
    averages, fewest = Averages(forecast.totals), as_percentages(forecast.totals["chance_fewest_cases"])

    def cell(name: str, quantity: str) -> str:
        return (
            total(forecast, name, quantity)
            if quantity == "backlog"
            else averages.with_interval(name, quantity)
        )

    rows = [
        (name, *(cell(name, quantity) for quantity in headings), fewest[name]) for name in forecast.curves
    ]
    notes = [
        forecast.describe_baseline(words),
        *(forecast.describe_measures(name, words) for name in forecast.controls),
    ]
    median = forecast.totals.at[BASELINE, "cases_median"]
    caption = (
        f"Averages, so that they add up, with 95% intervals. The forecast's {median:,.0f} is the {BASELINE}'s median, "
        f"which its worst epidemics do not pull up. The last column is each one's share of the simulations in which "
        f"it has the fewest {nouns}, with ties shared."
    )
    if "culls" in headings:
        caption += (
            f" It ignores how many are {words.cull.done}. Rings also take {words.many} that are already infected, and "
            f"these count among the {words.cull.done}."
        )
    header = ["Scenario", *headings.values(), f"Chance of fewest {nouns}"]
    return PageTable("Totals over the forecast", caption, header, rows, notes=notes)


def _losses(forecast: Prediction, words: Host) -> PageTable:
    averages, fewest = Averages(forecast.totals), as_percentages(forecast.totals["chance_fewest_lost"])
    rows = [
        (
            name,
            averages.text(name, "cases"),
            averages.text(name, "uninfected"),
            averages.with_interval(name, "lost"),
            fewest[name],
        )
        for name in forecast.curves
    ]
    culled = words.cull.done
    header = [
        "Scenario",
        f"New {forecast.case_noun}s",
        f"{culled.capitalize()} while uninfected",
        "Lost in all",
        "Chance of fewest lost",
    ]
    caption = (
        f"Averages. One that is {culled} in a ring while uninfected counts the same as a new {forecast.case_noun}, and "
        "none counts twice. To weigh the two differently, give --costs."
    )
    return PageTable(f"Infected or {culled}", caption, header, rows)


def _pairs(forecast: Prediction) -> PageTable:
    """Each scenario's new cases less each other's. Of many scenarios, those with the fewest are shown."""
    averages, nouns = Averages(forecast.totals), f"{forecast.case_noun}s"
    best = forecast.totals["cases_mean"].drop(BASELINE).nsmallest(_MOST_PAIRED - 1).index
    names = [*best, BASELINE]
    names.sort(key=lambda name: forecast.totals.at[name, "cases_mean"])

    def cell(name: str, against: str) -> str:
        difference = forecast.difference(name, against)
        if difference.chance_same == 1:
            return "the same"
        chance = forecast.describe_chance(difference.chance_less)
        if not difference.is_clear:
            return f"unclear ({chance})"
        gap = averages.gap(against, name)
        fewer = f"{averages.written(gap)} fewer" if gap else "slightly fewer"
        return f"{fewer} ({chance})"

    rows = [
        (name, *(cell(name, against) if column >= row else "" for column, against in enumerate(names[1:])))
        for row, name in enumerate(names[:-1])
    ]
    caption = (
        f"How many fewer {nouns} each row has than each column, on average, in the same epidemics. In brackets is the "
        "chance that it has fewer. “Unclear” means that luck could explain the gap between the averages. "
        "Every pair, with intervals and the other totals, is in differences.csv."
    )
    header = ["Scenario", *(f"Against {name}" for name in names[1:])]
    return PageTable("Is one better than another?", caption, header, rows)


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
    cheapest = as_percentages(forecast.totals["chance_best"])
    rows = [
        (row.Index, forecast.describe_cost(row.Index), amount(row.cost_mean), cheapest[row.Index])
        for row in forecast.totals.itertuples()
    ]
    header = ["Scenario", "Median cost", "Mean", "Chance of being cheapest"]
    return PageTable("Costs over the forecast", caption, header, rows)
