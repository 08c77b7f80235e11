"""Reading an outbreak with the model in mind that it is read for."""

from dataclasses import replace
from functools import partial

from cilm.data.exactness import reading_warnings
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.model import Model
from cilm.model.observation import Observation, is_hidden, window_for
from cilm.options.reading import ReadingOptions
from cilm.reading.population.missing_values import gaps_in
from cilm.reading.request import Request
from cilm.reading.settle import read_or_list_faults
from cilm.runtime.errors import InputError, warn
from cilm.runtime.files import PathLike
from cilm.workflows.typed.values import Given, among


def read_for(model: Model | None, file: PathLike, given: Given) -> Outbreak:
    """Read an outbreak, and raise its warnings. An error also lists what the model would find lacking."""
    try:
        check = None if model is None else partial(lacking, model)
        outbreak = read_or_list_faults(request_for(model, file, given), check)
    except InputError as error:
        warn(error.advice)
        raise
    outbreak = with_warnings_for(model, outbreak)
    warn(outbreak.notices)
    return outbreak


def request_for(model: Model | None, file: PathLike, given: Given) -> Request:
    """The request to read a file as some options say."""
    options = ReadingOptions(file, **among(given, ReadingOptions))
    return Request.of(options, needs_positions=model is not None and model.kernel is not None)


def with_warnings_for(model: Model | None, outbreak: Outbreak) -> Outbreak:
    """The outbreak without its warnings about taking surveys as exact, if the model has hidden times."""
    hidden = model is not None and model.asks_for_hidden_times
    return replace(outbreak, warnings=reading_warnings(outbreak, hidden))


def as_understood(outbreak: Outbreak, window: object, model: Model) -> str:
    """One line on the outbreak, as a fit of the model would take it."""
    steps = window_for(model, outbreak, window)
    return outbreak.describe(steps, hidden=is_hidden(model, outbreak), uncertain=model.uncertain)


def lacking(model: Model, outbreak: Outbreak) -> list[InputError]:
    """What would stop a fit of the model: gaps in its covariates, and detections with no delay."""
    faults = gaps_in(filter(None, [*model.formulas.values(), model.delay_covariates]), outbreak)
    if outbreak.detected is not None and model.delay is None:
        try:
            Observation(model, outbreak, Window(0, 0))
        except InputError as error:  # its first check is of the delay, in any window
            faults.append(error)
    return faults
