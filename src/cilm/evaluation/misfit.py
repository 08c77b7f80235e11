"""Whether a prediction matches the record, and in what it fails."""

from collections.abc import Iterator

from cilm.inference.result import Fit
from cilm.model.sparks import SPARKS
from cilm.simulation.predict import Prediction

_MOST_OUTSIDE = 0.2  # of the steps, for a 95% band


def share_outside(prediction: Prediction) -> float:
    """Of the steps with any case, recorded or within the band, the share whose record leaves the band.

    One such step is to be expected now and then, however few there are, so it counts as none.
    """
    _, steps, inside = prediction.coverage()
    seen = prediction.recorded_curve().dropna(subset="observed")
    active = int(((seen["observed"] > 0) | (seen["high"] > 0)).sum())
    return (steps - inside) / active if steps - inside > 1 else 0.0


def misfit(prediction: Prediction) -> str | None:
    """What is wrong, if the recorded total lies outside its interval or the record leaves the band too often."""
    cases, steps, _ = prediction.coverage()
    totals, total, what = prediction.totals.iloc[0], prediction.recorded_total, prediction.recorded
    if cases > totals[f"{total}_high"]:
        return f"it gives too few {what}"
    if steps == len(prediction.curve) and cases < totals[f"{total}_low"]:
        return f"it gives too many {what}"
    if share_outside(prediction) <= _MOST_OUTSIDE:
        return None
    if steps < len(prediction.curve):
        return "the record often leaves its band"
    return f"the total is plausible, but the timing of the {what} is not"


def unobserved(fit: Fit, prediction: Prediction) -> str | None:
    """Why some steps of the prediction, or of the fit, could record nothing, if the fit does not allow for that."""
    hidden = fit.has_hidden_times
    causes = (fit.outbreak.unobserved(window, hidden=hidden) for window in (prediction.window, fit.window))
    return next(filter(None, causes), None)


def empty_steps(prediction: Prediction) -> str:
    """What a fit takes such steps for."""
    return f"steps without {prediction.recorded if prediction.has_hidden_times else 'infection'}"


def misfit_warnings(fit: Fit, prediction: Prediction, span: str) -> Iterator[str]:
    if (fault := misfit(prediction)) is None:
        return
    if cause := unobserved(fit, prediction):
        yield (
            f"The simulations cannot be expected to match the record in {span}, because {cause}. The fit takes "
            f"those for {empty_steps(prediction)}, so the estimates and the forecast are unreliable even if the "
            "disease spreads just as the model says."
        )
        return
    model, untried = (
        fit.model,
        ["--latent and --period" if fit.model.delay is None else "--latent, --period and --delay"],
    )
    searched = fit.choice.scope.parts if fit.choice else ()
    if not model.susceptibility:
        untried.append(f"whether {fit.outbreak.words.many} differ (name their columns with --susceptibility)")
    if not SPARKS[model.spark].outside and "spark" not in searched:
        untried.append("whether infection also came from outside (--spark constant)")
    if not model.drift and "drift" not in searched:
        untried.append("whether the pace changed (--drift)")
    if model.alarm is None:
        untried.append("whether control or behaviour changed (--alarm exponential)")
    yield (
        f"The model does not match the record in {span}: {fault}. Treat the forecast and the what-if results "
        f"with caution. Check {'; '.join(untried)}."
    )
