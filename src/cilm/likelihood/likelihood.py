"""The public log-likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window_checks import window_warnings
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import bind
from cilm.model.model import Model
from cilm.model.observation import is_hidden
from cilm.runtime.errors import InputError, warn
from cilm.runtime.notices import as_strings
from cilm.runtime.parallel import using
from cilm.runtime.pickling import KeptInPickles
from cilm.runtime.seeds import choose_seed


class Likelihood(KeptInPickles):
    """A model's log-likelihood on an outbreak. Set-up passes over the pairs once, and each call is then cheap.

    It is the sum of log(1 − exp(−rate)) over the window's infections, less the sum of the rate over each step at
    which someone at risk escaped. `Model` gives the rate.

    Args:
        model: The model. If it has clusters to find, they are found from the data up to the window's end.
        outbreak: The data.
        window: The first and last times to score. The default runs from the first onset to the last infection.
        seed: For the clustering.
        threads: How many to use. The default is one for each core.
        scheduler: A Dask address or client, to spread the set-up over its workers.

    Attributes:
        parameters: The names of the values that a call needs.
        window: The first and last steps scored.
        partition: The clusters, or None.
        n_infections: How many infections are scored.
        n_conditioned: How many infections in the window had no possible source, and are taken as given.
        warnings: What was raised as `CilmWarning` at set-up.
        notices: The same warnings, each with its code and its other values.

    Two more serve cilm's own checks, and are not among those that the reference promises:

        bound: The model with its clusters, parameters and priors.
        adaptive: The tables behind each call.
    """

    def __init__(
        self,
        model: Model,
        outbreak: Outbreak,
        window: Any = None,
        *,
        seed: int | None = 0,
        threads: int | None = None,
        scheduler: Any = None,
    ) -> None:
        if isinstance(model, Model) and isinstance(outbreak, Outbreak) and is_hidden(model, outbreak):
            raise InputError(
                "With hidden times the log-likelihood is a sum over every possible history, and cannot be computed.",
                "Use fit, which samples the histories, or give exact times with --infected or --onset.",
                code="no-likelihood-with-hidden-times",
                options={"infected": None, "onset": None},
            )
        with using(threads, scheduler):
            self.bound = bind(model, outbreak, window, choose_seed(seed))
            self.adaptive = AdaptiveLikelihood(self.bound, outbreak.history)
            self.adaptive.at()  # which makes the first table now, with these threads and this scheduler
        self._threads = threads
        layout, timeline = self.bound.layout, self.adaptive.timeline
        # The likelihood reads the members of a group, and not their median or their spread.
        unread = {*layout.hyper, *layout.groups}
        self._read = [place for place, name in enumerate(layout.names) if name not in unread]
        self.parameters = tuple(layout.names[place] for place in self._read)
        self.window = self.bound.window
        self.partition = self.bound.partition
        self.n_infections = len(timeline.cases.who)
        self.n_conditioned = len(timeline.conditioned)
        self.notices = (*window_warnings(outbreak, window), *timeline.warnings)
        self.warnings = as_strings(self.notices)
        warn(self.notices)

    def _required_in_pickle(self) -> set[str]:
        return {"adaptive", "bound", "notices"}

    def __call__(self, parameters: Mapping[str, Any]) -> float:
        """The log-likelihood at parameters given by name. Fixed ones can be left out."""
        with using(self._threads):
            return self.adaptive.value(self.bound.point(parameters))

    def value_and_gradient(self, parameters: Mapping[str, Any]) -> tuple[float, dict[str, float]]:
        """The log-likelihood, and its derivative with respect to each parameter."""
        with using(self._threads):
            value, slopes = self.adaptive.value_and_gradient(self.bound.point(parameters))
        layout = self.bound.layout
        gradient = {layout.names[place]: float(slopes[place]) for place in self._read}
        # One value given for a whole group stands for each member that has none of its own, so their slopes add.
        for name in layout.groups:
            if name in parameters and np.ndim(parameters[name]) == 0:
                members = layout.names[layout.slices[name]]
                gradient[name] = sum(gradient[member] for member in members if member not in parameters)
        return value, gradient

    def __repr__(self) -> str:
        return f"<Likelihood of {self.bound.model!r}: {self.bound.outbreak.describe(self.window)}>"
