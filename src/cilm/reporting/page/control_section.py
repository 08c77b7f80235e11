"""The part of the page about what more control would do."""

from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.control_findings import has_scenarios
from cilm.reporting.plots.control_plots import draw_scenarios, draw_tradeoff, plot_backlog
from cilm.reporting.quantities import bound_model
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.runtime.errors import listing
from cilm.simulation.predict import BASELINE
from cilm.simulation.totals import is_too_short
from cilm.text.wording import amount

_MOST_BACKLOGS = 4


def control_section(results: Results) -> Section:
    forecast, words, title = results.forecast, results.outbreak.words, "What if?"
    if not has_scenarios(results):
        return Section("control", title)
    section = Section("control", title, [_about(results)], tables=[_totals(results)])
    if forecast.costs is not None:
        section.tables.append(_costs(results))
    caption = f"The dashed line is the median with no added control, the {BASELINE}."
    section.show(draw_scenarios(forecast, words), f"New {forecast.case_noun}s by scenario", caption)
    for name in forecast.ranges:
        caption = "Lines are medians, and bands 95% intervals. All the values share their luck."
        section.show(draw_tradeoff(forecast, name, False, words), f"The trade-off in “{name}”", caption)
        if forecast.costs is not None:
            caption = "The circle marks the lowest mean. The band holds 95% of the simulations."
            section.show(draw_tradeoff(forecast, name, True, words), f"The cost of “{name}”", caption)
    if "backlog_high" in forecast.totals:
        backlogs = forecast.totals["backlog_median"][forecast.totals["backlog_high"] > 0]
        whole = {name: whole for whole, each in forecast.ranges.items() for name in each.scenarios.values()}
        longest = backlogs.groupby(lambda name: whole.get(name, name)).idxmax()
        for name in backlogs[longest].nlargest(_MOST_BACKLOGS).index:
            caption = f"The {words.many} in rings that no team has reached yet. Until then they are as exposed as any."
            section.show(plot_backlog(forecast, name), f"The backlog in “{name}”", caption)
    return section


def _about(results: Results) -> str:
    forecast = results.forecast
    text = (
        "Each scenario starts from the end of the window, and is carried out just as described. "
        "All share their luck, so their differences are due to the measures."
    )
    if any(control.cull_radius is not None for control in forecast.controls.values()):
        text += f" One who is {results.outbreak.words.cull.done} takes no further part in the outbreak."
    if forecast.controls_follow == "detection":
        text += " Measures follow detection, so they reach the undetected only through a ring or a zone."
    if is_too_short(forecast.share_unfinished):
        text += " The outbreak may go on after the forecast, and what the measures avert then is not counted."
    return text + " These are examples: try your own with --control." * results._illustrative


def _totals(results: Results) -> PageTable:
    forecast, words, controls = results.forecast, results.outbreak.words, results.forecast.controls.values()
    columns = {
        "cases": (f"New {forecast.case_noun}s", True),
        "culls": (
            f"{words.cull.done.capitalize()} in rings",
            any(c.cull_radius is not None for c in controls),
        ),
        "vaccinated": (
            words.vaccinate.done.capitalize(),
            any(c.vaccinate_radius is not None for c in controls),
        ),
        "backlog": ("Longest backlog", "backlog_high" in forecast.totals),
        "averted": (f"{forecast.case_noun.capitalize()}s averted", True),
    }
    header = {quantity: label for quantity, (label, shown) in columns.items() if shown}
    rows = [
        (name, *(total(forecast, name, quantity) for quantity in header), forecast.describe_chance(ended))
        for name, ended in forecast.totals["chance_ended"].items()
    ]
    notes = ["no added control", *(forecast.describe_measures(name, words) for name in forecast.controls)]
    caption = (
        "Medians, with 95% intervals. “Over by the end” is the chance that none is latent or infectious then."
    )
    if bound_model(results.fit).rate.spark.outside:
        caption += " Infection from outside can start it again."
    if "culls" in header:
        caption += (
            f" Rings also take {words.many} that are already infected, and these count among the "
            f"{words.cull.done}."
        )
    labels = ["Scenario", *header.values(), "Over by the end"]
    return PageTable("Totals over the forecast", caption, labels, rows, notes=notes)


def _costs(results: Results) -> PageTable:
    forecast, words = results.forecast, results.outbreak.words
    assert forecast.costs is not None
    names = {
        "case": f"new {forecast.case_noun}",
        "cull": f"ring {words.cull.noun}",
        "vaccination": words.vaccinate.noun,
    }
    prices = (
        f"{f'its “{price}”' if isinstance(price, str) else amount(price, 6)} for each {names[name]}"
        for name, price in forecast.costs.items()
    )
    sums = ", and any sum given for the scenario" * any(
        control.cost for control in forecast.controls.values()
    )
    caption = (
        f"At {listing(prices)}{sums}. Nothing else is priced. One who is infected and then in a ring counts for both. "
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
    return PageTable(
        "Costs over the forecast", caption, ["Scenario", "Cost", "Mean", "Chance of being cheapest"], rows
    )
