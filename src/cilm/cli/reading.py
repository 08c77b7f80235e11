"""Reading the outbreak, for every command that takes a file of one."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Group

from cilm.cli.flags import Flags, flags_for
from cilm.options.reading import ReadingOptions
from cilm.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak
    from cilm.model.model import Model


@flags_for(ReadingOptions, heading=Group("Reading the data"))
class DataFlags(Flags):
    """The flags that say how to read an outbreak."""

    def read(self, file: str | Path, model: "Model | None" = None) -> "Outbreak":
        """Read an outbreak, and raise its warnings.

        Given the model that it is read for, an error also lists what that model would find lacking. If the model
        has hidden times, the warnings about taking surveys as exact are left out.
        """
        from cilm.data.exactness import reading_warnings
        from cilm.reading.request import Request
        from cilm.reading.settle import read_or_list_faults

        options = ReadingOptions(file, **self.given())
        request = Request.of(options, needs_positions=model is not None and model.kernel is not None)
        try:
            outbreak = read_or_list_faults(request, None if model is None else partial(_lacking, model))
        except InputError as error:
            warn(error.advice)
            raise
        hidden = model is not None and model.asks_for_hidden_times
        outbreak = replace(outbreak, warnings=reading_warnings(outbreak, hidden))
        warn(outbreak.notices)
        return outbreak


def _lacking(model: "Model", outbreak: "Outbreak") -> list[InputError]:
    """What would stop a fit of the model: gaps in its covariates, and detections with no delay."""
    from cilm.data.window import Window
    from cilm.model.observation import Observation
    from cilm.reading.population.missing_values import gaps_in

    faults = gaps_in(filter(None, [*model.formulas.values(), model.delay_covariates]), outbreak)
    if outbreak.detected is not None and model.delay is None:
        try:
            Observation(model, outbreak, Window(0, 0))
        except InputError as error:  # its first check is of the delay, in any window
            faults.append(error)
    return faults
