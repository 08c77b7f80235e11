"""The options that say how long to sample, and where the work runs."""

# ruff: noqa: RUF009 (`option` returns a dataclass field, and not a shared default)

from dataclasses import dataclass
from typing import Any

from cilm.options.declaration import option


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingOptions:
    """The arguments of `fit` that set the sampler."""

    chains: int = option("How many chains. Normally 4.", default=4)
    draws: int | None = option(
        "Draws kept from each chain. Normally 2,000, and in analyse 8,000 if that falls just short. With hidden times, "
        "500 and as many more as convergence needs."
    )
    warmup: int | None = option(
        "Draws of each chain spent on tuning. Normally 1,000, or 150 with hidden times."
    )
    target_accept: float | None = option(
        "Closer to 1 gives fewer divergences. Normally 0.8, or 0.95 if the model needs it.",
        in_python="By default, a fit samples again with 0.95 or 0.99 if too many draws diverge.",
    )
    time_limit: float | None = option(
        "Minutes after which sampling stops, and gives the draws that it has, marked as cut short.",
        in_python="Ctrl-C after the warm-up does the same. A fit then says so in `stopped`.",
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions:
    """The options of every long job."""

    seed: int | None = option(
        "A whole number that makes the result repeatable.",
        in_python="By default one is chosen and recorded, or a report takes that of its first fit.",
    )
    threads: int | None = option("How many threads to use. Normally one for each core.")
    scheduler: Any = option(
        "Address of a Dask scheduler, to spread the work over its machines.",
        in_python="It can be a Dask client.",
    )
