"""The Python code with which a page says how to make it again."""

from collections.abc import Mapping

from cilm.reporting.results import Results


def python_call(results: Results, fit_files: Mapping[str, str]) -> str:
    """Code that makes the page again from the fits that are saved beside it, in the files given by name."""
    forecast = results.forecast
    loaded = ", ".join(f"{name!r}: cilm.load({file!r})" for name, file in fit_files.items())
    lines = ["import cilm  # run this in the page's folder", f"fits = {{{loaded}}}"]
    arguments = ["fits", "'.'"]
    if not results.illustrative:
        lines.append("controls = {")
        lines += [f"    {name!r}: cilm.{control!r}," for name, control in forecast.controls_as_given.items()]
        lines.append("}")
        arguments.append("controls=controls")
    arguments += [
        f"use={results.used!r}",
        f"steps={len(forecast.curve)}",
        f"simulations={forecast.n_simulations}",
    ]
    if results.backtest is not None:
        origins = [results.outbreak.calendar.label(step) for step in results.backtest.origin_steps]
        arguments.append(f"origins={origins!r}")
    if comparison := _comparison_call(results):
        arguments.append(f"comparison={comparison}")
    if forecast.costs is not None:
        arguments.append(f"costs={dict(forecast.costs)!r}")
    if (search := forecast.capacity) is not None:
        if search.step != forecast.window.last:
            arguments.append(f"free_by={results.outbreak.calendar.label(search.step)!r}")
        if search.scenario is not None:
            arguments.append(f"capacity_of={search.scenario!r}")
    if results.by:
        arguments.append(f"by={list(results.by)!r}")
    if forecast.combination is None:
        arguments.append("combine=False")
    arguments.append(f"seed={results.seed}")
    lines.append(f"cilm.report({', '.join(arguments)})")
    return "\n".join(lines)


def _comparison_call(results: Results) -> str | None:
    """Code for a comparison with a held-out score. `report` makes any other by itself."""
    if results.comparison is None or (held_out := results.comparison.held_out) is None:
        return None
    names = results.models.compared
    split = results.fits[names[0]].outbreak.calendar.label(held_out.split)
    compared = "fits" if len(names) == len(results.fits) else f"{{n: fits[n] for n in {names!r}}}"
    return f"cilm.compare({compared}, holdout={split!r}, seed={held_out.seed})"
