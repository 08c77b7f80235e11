"""In words, for a prediction's summary and for the report: being free of infection, its capacity, and restocking."""

import math
from collections.abc import Iterator

from cilm.data.host import Host
from cilm.simulation.averages import Averages
from cilm.simulation.capacity import Capacity, CapacitySearch
from cilm.simulation.chances import describe_share
from cilm.simulation.control.scenarios import BASELINE
from cilm.simulation.freedom import Restocking
from cilm.simulation.outcomes import Outcomes
from cilm.text.wording import counted


def by_step(outcomes: Outcomes, step: int) -> str:
    """Such as 'by 2031-03-20', for what holds at the end of a step."""
    calendar = outcomes.calendar
    return f"{'by the end of' if calendar.step > 1 else 'by'} {calendar.name(step)}"


def meaning_of_free(outcomes: Outcomes) -> str:
    """What it is to be free of infection, and whether that lasts."""
    if outcomes.has_hidden_times:
        meaning = "“Free” means that none is latent or infectious, whether found or not."
    else:
        meaning = "“Free” means that none is latent or infectious, taking it that no case has been missed."
    if outcomes.has_outside_source:
        return f"{meaning} It holds for that date alone, since infection from outside can start the outbreak again."
    return f"{meaning} It then lasts, since this model has no infection from outside."


def about_capacity(outcomes: Outcomes, search: CapacitySearch, words: Host) -> Iterator[str]:
    """What capacity gives a 95% chance of being free, or why none does."""
    if search.answer is Capacity.NOTHING_TO_VARY:
        yield "No rings have a limit on their teams, so there is no capacity to vary."
        if any(control.has_rings for control in outcomes.controls.values()):
            yield "To find the capacity that a scenario's rings would need, give its name in --capacity-of."
        return
    goal = f"a 95% chance of being free {by_step(outcomes, search.step)}"
    rings = "the rings in force" if search.scenario == BASELINE else f"the rings of “{search.scenario}”"

    def chance_with(capacity: float) -> str:
        return describe_share(search.chance_with(capacity), outcomes.n_simulations, outcomes.copies)

    def pace(capacity: float) -> str:
        unit = outcomes.calendar.unit
        return f"{words.counted(int(capacity))} {'an' if unit == 'hour' else 'a'} {unit}"

    has_limit = search.present < math.inf
    if search.needed == 0:
        yield f"There is {goal} even with no teams for {rings}, though they may still avert cases."
        return
    if search.needed is not None:
        now = f"the present {pace(search.present)}" if has_limit else "no limit"
        yield f"For {goal}, {rings} need a capacity of about {pace(search.needed)}."
        yield f"With {now}, it is free then in {chance_with(search.present)}."
        yield _how_exact(search)
        return
    if search.answer is Capacity.NONE_IS_ENOUGH:
        yield f"No capacity for {rings} gives {goal}."
    else:
        yield f"The simulations are too few to tell whether any capacity for {rings} gives {goal}."
    outcome = f"With no limit, it is free then in {chance_with(math.inf)}"
    if has_limit and search.chance_with(search.present) != search.chance_with(math.inf):
        yield f"{outcome}, and with the present {pace(search.present)}, in {chance_with(search.present)}."
    else:
        yield f"{outcome}, as with the present {pace(search.present)}." if has_limit else f"{outcome}."


def _how_exact(search: CapacitySearch) -> str:
    """The nearest capacities on either side that Monte Carlo error leaves in no doubt."""
    assert search.needed is not None
    clear = [trial for trial in search.trials if trial.is_clear]
    too_few = [each.capacity for each in clear if not each.is_enough and each.capacity < search.needed]
    enough = [each.capacity for each in clear if each.is_enough and each.capacity >= search.needed]
    if not enough:
        return (
            "No capacity that was tried is clearly above 95%, so more simulations could change that answer."
        )
    upper = "having no limit" if enough[0] == math.inf else f"{enough[0]:,.0f}"
    lower = f"{too_few[-1]:,.0f} is too few and " if too_few else ""
    return f"Allowing for the luck of the simulations, {lower}{upper} is enough."


def about_restocking(outcomes: Outcomes, risk: Restocking, words: Host) -> Iterator[str]:
    """What one scenario's restocking risks."""
    calendar, n, extra = outcomes.calendar, outcomes.n_simulations, risk.extra_cases
    noun = "infections" if outcomes.has_hidden_times else "cases"
    if not risk.n_restocked:
        yield f"“{risk.scenario}” has no {words.many} to restock by {calendar.name(risk.step)}."
        return
    restocked = words.counted(max(round(risk.n_restocked), 1))
    yield f"“{risk.scenario}” restocks about {restocked}, from {calendar.name(risk.step)}."
    yield f"Infection is still present then in {describe_share(risk.chance_not_free, n, outcomes.copies)}."
    left = counted(outcomes.window.last - risk.step + 1, calendar.unit)
    infected = "none of the restocked is infected in any simulation"
    if risk.chance_infected:
        share = describe_share(risk.chance_infected, n, outcomes.copies)
        infected = f"some of the restocked are infected in {share}"
    yield f"In the {left} that the forecast has left, {infected}."
    if not risk.is_only_change:
        yield "It has other measures too: to see what restocking itself adds, also run them without it."
    elif extra.is_clear:
        change = "adds" if extra.mean > 0 else "changes the total by"
        averages = Averages(outcomes.totals)
        added = averages.with_range(averages.gap(risk.scenario, risk.against), extra.low, extra.high)
        yield f"On average, restocking {change} {added} {noun}."
    elif extra.chance_same < 1:
        yield f"The simulations are too few to say how many {noun} it adds."
