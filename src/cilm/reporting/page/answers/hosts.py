"""In words: what a map of hosts leaves unknown, and how much that matters."""

from collections.abc import Iterator

from cilm.data.hosts import Hosts
from cilm.evaluation.placing import N_PLACINGS
from cilm.evaluation.verdicts.hosts import USED_UP, HostsVerdict, Placing
from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.text.wording import counted, fixed, percent


def what_map_leaves_unknown(results: Results) -> Iterator[str]:
    """A paragraph each on the placing, the size of the cells, and the hosts that are not replaced."""
    verdict, hosts = results.verdicts.hosts, results.outbreak.hosts
    if verdict is None or hosts is None:
        return
    yield " ".join(_placing(verdict, hosts, results))
    if verdict.kernel_scale is not None:
        yield _size_of_cells(verdict, hosts.areas.noun, results.outbreak.distance_unit)
    yield " ".join(_not_replaced(verdict, hosts.areas.noun, results))


def _placing(verdict: HostsVerdict, hosts: Hosts, results: Results) -> Iterator[str]:
    noun, many = hosts.areas.noun, results.outbreak.words.many
    yield (
        f"The map says how many {many} each {noun} has, and not where they are. They were placed at random within "
        f"it, so results are given by {noun}."
    )
    if verdict.placing is Placing.NOT_TRIED:
        yield "No other placing was tried. To see whether it matters, run again with another --placing-seed."
        return
    tried = f"Fitted again on {N_PLACINGS} other placings"
    if results.has_hidden_times:
        tried += ", with one sampled course of the outbreak"
    if verdict.placing is Placing.SLIGHT:
        wider = f"{max(verdict.widening - 1, 0.01):.0%}"
        yield f"{tried}, the estimates barely move: no interval would grow by more than about {wider}."
    elif verdict.placing is Placing.TOO_FEW_PLACED:
        yield (
            f"{tried}, no one parameter moves far. But so few were placed that the rate of transmission, and with it "
            "the forecast, is less certain than is shown."
        )
    else:
        yield (
            f"{tried}, the estimates move: the interval of {verdict.most_moved} should be about "
            f"{fixed(verdict.widening, 1)} times as wide as is shown."
        )


def _size_of_cells(verdict: HostsVerdict, noun: str, unit: str | None) -> str:
    assert verdict.kernel_scale is not None
    width, scale = (
        wording.distance(float(f"{each:.2g}"), unit) for each in (verdict.width, verdict.kernel_scale)
    )
    if not verdict.is_too_coarse:
        return f"A typical {noun} is {width} across. The fitted risk falls over longer distances than that."
    return (
        f"The fitted risk falls to about a third within {scale}, and a typical {noun} is {width} across. So the map "
        f"cannot show how far most spread goes: do not rely on distances or rings of under {width}."
    )


def _not_replaced(verdict: HostsVerdict, noun: str, results: Results) -> Iterator[str]:
    words = results.outbreak.words
    over = (
        f" for all {fixed(verdict.years, 1)} years of the record"
        if verdict.lasts_years and verdict.years
        else ""
    )
    yield (
        f"The map's counts are taken to hold{over}, and each case leaves one {words.one} fewer for good. Births, "
        "other deaths, moves and immunity that the files do not give are left out."
    )
    if not verdict.n_used_up:
        yield (
            f"No {noun} has had {USED_UP:.0%} of its {words.many} as cases, so replacing the cases would change little."
        )
    else:
        yield (
            f"Cases are {percent(verdict.share_infected)} of all, but {USED_UP:.0%} or more in "
            f"{counted(verdict.n_used_up, noun)}, with {wording.chance(verdict.share_in_used_up)} of the cases. "
            f"If those {words.many} have been replaced, the risk there is understated."
        )
    if verdict.lasts_years:
        yield "Over so long, a change in their numbers or in vaccination would pass for a change in transmission."
