"""In words: what the scenarios would do, and which comes out best."""

from collections.abc import Iterator

from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.runtime.errors import listing
from cilm.simulation.predict import BASELINE
from cilm.simulation.totals import is_too_short, unpriced
from cilm.text.wording import amount, counted

_CLOSE = 0.05  # means that differ by less than this share are called alike


def has_scenarios(results: Results) -> bool:
    """With no cases to avert, only costs can differ."""
    forecast = results.forecast
    return bool(forecast.controls) and (
        forecast.costs is not None or bool(forecast.totals["cases_high"].any())
    )


def _effort(results: Results, name: str) -> list[str]:
    forecast, words, parts = results.forecast, results.outbreak.words, []
    control = forecast.controls[name]
    if control.cull_radius is not None:
        parts.append(f"{total(forecast, name, 'culls')} {words.cull.done} in rings")
    if control.vaccinate_radius is not None:
        parts.append(f"{total(forecast, name, 'vaccinated')} {words.vaccinate.done}")
    if control.capacity is not None and forecast.totals.at[name, "backlog_high"]:
        parts.append(f"a backlog of {total(forecast, name, 'backlog')} at its longest")
    return parts


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}"


def more_control(results: Results) -> Iterator[str]:
    """Of a range, only the two ends."""
    if not has_scenarios(results):
        return
    forecast, noun = results.forecast, results.forecast.case_noun
    between = {name for each in forecast.ranges.values() for name in list(each.scenarios.values())[1:-1]}
    yield f"With nothing added: {wording.many(total(forecast, BASELINE, 'cases'), f'new {noun}')}."
    for name in forecast.controls:
        if name not in between:
            outcomes = [wording.many(total(forecast, name, "cases"), noun), *_effort(results, name)]
            yield f"{_sentence(forecast.describe_measures(name, results.outbreak.words))}: {listing(outcomes)}."
    if between:
        yield "The values between the ends of a range are under “What if?”."
    if forecast.has_hidden_times and results.fit.model.alarm:
        followed = wording.followed(results.fit)
        yield f"The alarm follows {followed}, so removing them lowers it, which can add infections."


def what_to_do(results: Results) -> Iterator[str]:
    """A verdict, and then its grounds."""
    forecast = results.forecast
    ahead = f"the next {wording.steps(len(forecast.curve), results.outbreak)}"
    if not forecast.controls:
        yield from ("No measures were compared", "Name yours with --control, and price them with --costs.")
        return
    if not forecast.totals["cases_high"].any():
        yield "The model sees nothing to avert"
        yield f"It expects no new {forecast.case_noun}s in {ahead}, with or without more control."
        return
    yield from _by_cases(results, ahead) if forecast.costs is None else _by_cost(results, ahead)
    if results._illustrative:
        yield "These are only examples, with no limit on teams: give your own with --control."


def _what_it_is(results: Results, name: str) -> str:
    return f"{_sentence(results.forecast.describe_measures(name, results.outbreak.words))}."


def _by_cases(results: Results, ahead: str) -> Iterator[str]:
    forecast, noun = results.forecast, results.forecast.case_noun
    averted = forecast.totals["averted_mean"].drop(BASELINE).sort_values(ascending=False, kind="stable")
    best, most = averted.index[0], averted.iloc[0]
    if most <= 0 or forecast.totals.at[best, "averted_high"] <= 0:
        yield f"No measure is likely to avert {wording.article(noun)} in {ahead}"
        yield from ["A measure can also take longer than that to tell."] * is_too_short(
            forecast.share_unfinished
        )
        return
    if forecast.totals.at[best, "averted_median"] <= 0:
        yield (
            f"“{best}” guards best against a flare-up"
            if len(averted) > 1
            else f"“{best}” guards against a flare-up"
        )
        yield _what_it_is(results, best)
        yield (
            f"It more likely than not changes nothing in {ahead}, but could avert as many as "
            f"{counted(int(forecast.totals.at[best, 'averted_high']), noun)}. Costs are not counted."
        )
        return
    alike = [f"“{name}”" for name in averted.index[1:] if averted[name] >= most * (1 - _CLOSE)]
    lead = f"averts most, of {len(averted):,} tried" if len(averted) > 1 else "would help"
    yield f"“{best}” {'is among those that avert most' if alike else lead}"
    effort = f", with {listing(parts)}" if (parts := _effort(results, best)) else ""
    yield _what_it_is(results, best)
    yield f"It averts {wording.many(total(forecast, best, 'averted'), noun)} in {ahead}{effort}."
    if forecast.totals.at[best, "culls_median"] > forecast.totals.at[best, "averted_median"]:
        yield (
            f"The {results.outbreak.words.cull.done} include some already infected, and outnumber the "
            f"{noun}s averted."
        )
    yield from [f"{listing(alike, 3)} avert{'s' * (len(alike) == 1)} about as many."] * bool(alike)
    yield "Costs are not counted: give --costs to weigh them."


def _by_cost(results: Results, ahead: str) -> Iterator[str]:
    forecast, totals = results.forecast, results.forecast.totals
    assert forecast.costs is not None
    costs = totals["cost_mean"].sort_values(kind="stable")
    (best, second), short = costs.index[:2], is_too_short(forecast.share_unfinished)

    def named(name: str) -> str:
        return "adding nothing" if name == BASELINE else f"“{name}”"

    alike = costs[second] <= costs[best] * (1 + _CLOSE)
    verdict = (
        f"{named(best)} and {named(second)} cost about the same" if alike else f"{named(best)} costs least"
    )
    yield _sentence(f"{verdict}{f' over {ahead}' * short}")
    yield from [_what_it_is(results, best)] if best != BASELINE else []
    other = second if best == BASELINE or alike else BASELINE
    yield (
        f"{'In that time' if short else f'Over {ahead}'}, {named(best)} costs {amount(costs[best])} on "
        f"average, against {amount(costs[other])} for "
        f"{named(other)}. Its chance of being the cheapest of the {len(costs):,}, with ties shared, is "
        f"{forecast.describe_chance(totals.at[best, 'chance_best'])}."
    )
    if best != BASELINE and totals.at[best, "averted_median"] > 0:
        yield f"It averts about {counted(round(totals.at[best, 'averted_median']), forecast.case_noun)}."
    if short:
        yield "The outbreak may well go on after that, so this favours doing less: try more --steps."
    if best in unpriced(forecast.controls, forecast.costs):
        yield "Some of its measures have no price, and count as free."
