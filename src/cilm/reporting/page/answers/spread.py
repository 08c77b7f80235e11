"""In words: how far infection spreads, and where the cases came from."""

from collections.abc import Iterator, Mapping

from cilm.attribution.attribution import ONLY_COUNTS
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.spread import Reach
from cilm.inference.result import Fit
from cilm.model.response.given import banned_networks
from cilm.reporting import model_wording, wording
from cilm.reporting.results import Results
from cilm.text.wording import counted, interval, percent


def how_far(results: Results) -> Iterator[str]:
    """The chance of infection by distance, and through each network."""
    verdict, fit = results.verdicts.spread, results.fit
    match verdict.answer:
        case Reach.SHAPE_ONLY_PRIOR:
            yield "The data say almost nothing about how risk falls with distance: the curve's shape is only its prior."
        case Reach.RATE_ONLY_PRIOR:
            yield "The data say almost nothing about the rate of spread by distance: it is only its prior."
        case Reach.ESTIMATED:
            yield from _by_distance(verdict.by_distance, fit)
    for name, chance in verdict.by_network.items():
        if chance is None:
            yield f"The data say almost nothing about spread through “{name}”: its estimate is only its prior."
        else:
            within = " within a cluster" if fit.partition else ""
            unchecked = ", before any isolation" if fit.model.isolation else ""
            if any(name in banned_networks(control, [*fit.model.networks]) for control in fit.model.response):
                unchecked += ", unless it is banned"
            yield (
                f"An average contact in “{name}”{within} by itself passes infection on with a chance of "
                f"{interval(*chance, percent)} in one {fit.outbreak.calendar.unit}{unchecked}."
            )


def _by_distance(chances: Mapping[float, Estimate], fit: Fit) -> Iterator[str]:
    outbreak, bound = fit.outbreak, fit.posterior.bound
    near, *further = chances
    neighbour = "a given neighbour"
    if bound.cluster_names:
        neighbour += f" in its own {bound.cluster_word}"
    yield (
        f"In one {outbreak.calendar.unit}, an infectious {outbreak.words.one} infects {neighbour} "
        f"{wording.distance(near, outbreak.distance_unit)} away with a chance of "
        f"{interval(*chances[near], percent, named=True)}."
    )
    for far in further:
        yield f"At {wording.distance(far, outbreak.distance_unit)} the chance is {interval(*chances[far], percent)}."
    if aside := model_wording.set_aside([fit]):
        yield f"This is {aside}."
    if fit.model.vary:
        yield f"These are for a typical {bound.cluster_word}."


def where_from(results: Results) -> Iterator[str]:
    """How many cases have a likely source, the shares from further away, and how many others a case infected."""
    if (verdict := results.verdicts.sources) is None:
        return
    if results.attribution.has_hidden_times:
        cases = f"{counted(verdict.n_cases, 'recorded case')} that may have been infected in the window"
        source = "one earlier case, found or not," if results.outbreak.hosts is None else "one recorded case"
        of_all = " of the window's infections"
    else:
        cases = counted(verdict.n_cases, "case")
        source = "one earlier case"
        of_all = ""
    if results.attribution.names_cases:
        yield f"For {verdict.n_with_likely_source:,} of {cases}, {source} is more likely than not to be the source."
    else:
        yield ONLY_COUNTS
    yield from results.attribution.describe_unfound_sources()
    if verdict.from_other_clusters is not None:
        yield f"On average {interval(*verdict.from_other_clusters, percent)}{of_all} came from another cluster."
    if verdict.from_outside is not None:
        yield f"On average {interval(*verdict.from_outside, percent)}{of_all} came from outside."
    yield from results.attribution.describe_secondary_cases()
