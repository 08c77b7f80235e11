"""The choices that a compiled function can make about how it is compiled."""

from typing import Any, NamedTuple


class Options(NamedTuple):
    """The keyword arguments of `compiled` and `subroutine`."""

    reorder: bool = False
    """Whether sums may be added up in another order, which lets them vectorise. NaN and infinity keep their meaning."""
    inline: bool = False
    """Whether a subroutine is always copied into its callers."""
    allocates: bool = True
    """False promises that it neither makes nor returns an array. It then skips the counting of references to
    arrays, for which threads that share an array would otherwise queue."""

    def for_njit(self) -> Any:
        """Give the arguments of `numba.njit` that follow from these, of those that Numba documents."""
        liberties = {"contract"}  # a product and a sum may be fused into one instruction
        if self.reorder:
            liberties |= {"reassoc", "nsz"}
        return {
            "nogil": True,
            "error_model": "numpy",  # dividing by zero gives infinity or NaN, and raises nothing
            "fastmath": liberties,
            "forceinline": self.inline,
        }
