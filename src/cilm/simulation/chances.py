"""A share of some simulations in words, with no more precision than their number gives."""

from cilm.runtime.arrays import Ints
from cilm.simulation.differences import design_effect
from cilm.text.wording import percent

# The fewest simulations from which a chance is given in each of these ways.
_ENOUGH_FOR_PERCENT = 100
_ENOUGH_FOR_OVER_99 = 300  # Only then does an event in all have a chance above 99%, with 95% confidence.
_ENOUGH_FOR_TENTHS = 1000


def describe_chance(share: float, n: int, copies: Ints | None) -> str:
    """A share of n simulations as a chance. `copies` says how often a combined forecast uses each epidemic."""
    if _is_given_as_count(share, n, copies):
        return f"{round(share * n):,} of {n:,} simulations"
    if share >= 0.1 or n >= _ENOUGH_FOR_TENTHS:
        return percent(share)
    return f"{share:.0%}" if share >= 0.01 else "<1%"


def describe_share(share: float, n: int, copies: Ints | None) -> str:
    """A share of n simulations as a phrase to follow 'in', such as '40% of simulations'."""
    if not share:
        return "none of the simulations"
    chance = describe_chance(share, n, copies)
    return chance if _is_given_as_count(share, n, copies) else f"{chance} of simulations"


def describe_plainly(share: float, n: int, copies: Ints | None) -> str:
    """The same chance for a reader who is not told of simulations. Where they are few, it is given in tenths."""
    if not _is_given_as_count(share, n, copies):
        return describe_chance(share, n, copies)
    tenths = round(10 * share)
    return {0: "under 1 in 10", 10: "over 9 in 10"}.get(tenths, f"about {tenths} in 10")


def _is_given_as_count(share: float, n: int, copies: Ints | None) -> bool:
    return n < _ENOUGH_FOR_PERCENT or (share >= 0.995 and n / design_effect(copies) < _ENOUGH_FOR_OVER_99)
