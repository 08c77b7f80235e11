"""In words: how far each duration and each test's accuracy was learned, and how far assumed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cilm.evaluation import learned
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.inexact import count_turned_negative, describe_turned_negative
from cilm.inference.result import Fit
from cilm.model.observation import ACCURACIES
from cilm.reporting import model_wording, wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import decimal, interval, percent, roughly

_NAMES = {
    "delay": "delay from onset to detection",
    "latent": "latent period",
    "period": "infectious period",
    "cryptic": "cryptic period",
}


def quantity_name(quantity: str, fit: Fit) -> str:
    """A row of `Results.durations` in words, such as "mean latent period" for "latent.mean"."""
    stem, _, part = quantity.partition(".")
    name = _NAMES.get(stem, stem)
    if quantity == "delay.mean" and fit.model.delay_covariates:
        where = "the covariates' baseline" if learned.is_delay_at_baseline(fit) else "average covariates"
        return f"mean {name} at {where}"
    if part == "mean":
        return f"mean {name}"
    return f"shape of the {name}" if part == "shape" else name


def prior_and_posterior(row: Any) -> tuple[Estimate, Estimate]:
    """The two estimates in a row of `Results.durations`."""
    return Estimate(row.prior_median, row.prior_low, row.prior_high), Estimate(row.median, row.low, row.high)


def amount(quantity: str, estimate: Estimate) -> str:
    """A duration, or an accuracy as a percentage. A value that was given has no interval."""
    is_given = np.isnan(estimate.low)
    if quantity in ACCURACIES:
        return f"{decimal(100 * estimate.median)}%" if is_given else interval(*estimate, percent)
    return decimal(estimate.median) if is_given else interval(*estimate, roughly)


def what_was_learned(results: Results) -> Iterator[str]:
    """A paragraph for each quantity that was estimated, and then what was assumed."""
    if results.durations is None:
        return
    given = []
    for row in results.durations.itertuples():
        if row.Index.endswith(".shape"):
            continue
        prior, posterior = prior_and_posterior(row)
        name = quantity_name(row.Index, results.fit)
        value = amount(row.Index, posterior)
        if row.Index not in ACCURACIES:
            value = wording.many(value, results.outbreak.calendar.unit)
        if row.verdict == learned.GIVEN:
            given.append(f"the {name} ({value})")
        elif row.verdict == learned.ONLY_PRIOR:
            yield f"The data say almost nothing about the {name}: its estimate, {value}, is only its prior."
        else:
            sentence = f"The {name} is {row.verdict}: {value}, from a prior of {amount(row.Index, prior)}"
            if learned.disagrees_with_prior(prior, posterior):
                sentence += ", so the data disagree with that guess"
            yield f"{sentence}."
    if given:
        yield f"Assumed, and taken as exact: {listing(given)}."
    yield from _other_assumptions(results.fit)


def _other_assumptions(fit: Fit) -> Iterator[str]:
    clauses = []
    if fit.outbreak.period is None:
        clauses.append(f"a case is infectious {model_wording.until_when(fit.outbreak)}")
    if fit.model.delay is not None:
        gone = "removed" if fit.outbreak.flocks is None else "it is removed or its stock leaves"
        clauses.append(f"every case is detected in the end, unless {gone} first")
    if clauses:
        yield f"The model assumes that {', and that '.join(clauses)}."
    if "sensitivity" in fit.draws and (count := count_turned_negative(fit.outbreak, fit.window)):
        turned = describe_turned_negative(count, fit.outbreak)
        yield f"In the record, {turned}. The model puts that down to wrong results, and never to recovery."
