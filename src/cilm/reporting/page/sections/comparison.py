"""The part of the page about which model to use: the scores, and what any search tried."""

import math
from collections.abc import Iterator

from cilm.evaluation.comparison import Comparison
from cilm.evaluation.verdicts.models import Comparability
from cilm.inference.choice import DRIFT, FOR_DRIFT, KERNEL, Trial
from cilm.reporting.page.answers.models import why_unranked
from cilm.reporting.page.answers.search import describe_trial, odds
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots.fit_plots import plot_comparison
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import fixed

_SCORES = {"holdout": "Held-out score", "waic": "WAIC", "loo": "PSIS-LOO"}
"""The headings for the columns of `Comparison.table` that the page shows."""


def comparison_section(results: Results) -> Section:
    """How the fits rank, or why they cannot be ranked."""
    models, comparison = results.models, results.comparison
    section = Section("comparison", "Which model", tables=list(_search_tables(results)))
    if models.comparability is Comparability.HIDDEN_TIMES and len(results.fits) == 1:  # or the answer says so
        section.text.append(" ".join(why_unranked(results)))
    if comparison is None:
        if models.several_to_rank:
            section.text.append("These fits cannot be ranked: see the warnings.")
        return section

    if models.comparability is not Comparability.RANKED:  # or the answer has the recommendation
        section.text.append(f"Among {listing(map(repr, models.compared))} alone: {comparison.recommendation}")
    about_scores = "WAIC and PSIS-LOO estimate how well each model would predict."
    if comparison.held_out is not None:
        about_scores += (
            " The held-out score measures it: each model is clustered and fitted again without the last "
            "steps of the window, and predicts them one at a time."
        )
    section.text.append(about_scores)
    caption = "A bar that reaches zero means that this score does not separate that model from the first."
    section.show(plot_comparison(comparison), "Differences between the models", caption)
    section.tables.append(_scores(comparison))
    return section


def _scores(comparison: Comparison) -> PageTable:
    columns = [column for column in _SCORES if column in comparison.table]
    rows = [
        (name, *(_score(comparison, name, column) for column in columns)) for name in comparison.table.index
    ]
    caption = "Lower is better. In brackets: the difference from the first row, ± one standard error."
    if comparison.ranking.score.by_clustering:
        which = "WAIC and PSIS-LOO" if comparison.held_out is None else "the held-out score"
        caption += f" For {which}, that includes the variation between clusterings."
    return PageTable("Scores", caption, ["Model", *(_SCORES[column] for column in columns)], rows)


def _score(comparison: Comparison, name: str, column: str) -> str:
    row = comparison.table.loc[name]
    score = fixed(row[column], 1)
    gap, error = row[f"{column}_diff"], row[f"{column}_diff_se"]
    if name == comparison.best or not math.isfinite(error):
        return score
    sign = "+" if gap >= 0 else ""
    return f"{score} ({sign}{fixed(gap, 1)} ± {fixed(error, 1)})"


def _search_tables(results: Results) -> Iterator[PageTable]:
    for name, fit in results.fits.items():
        if fit.choice is None or not fit.choice.trials:
            continue
        caption = (
            "Each option is set against the winner, with all else as in the winner, and each term against leaving it "
            "out. The odds are approximate. They charge for every parameter, and more for a term if many are tried."
        )
        if any(trial.part == DRIFT for trial in fit.choice.trials):
            caption += f" Drift starts ahead by {odds(FOR_DRIFT)}, as most outbreaks change pace."
        if fit.has_hidden_times:
            has_kernels = any(trial.part == KERNEL for trial in fit.choice.trials)
            source = "the starting model with a Cauchy kernel" if has_kernels else "the starting model"
            caption += f" They come from histories sampled under {source}, and so lean towards it."
        rows = [(describe_trial(trial), _outcome(trial)) for trial in fit.choice.trials]
        yield PageTable(f"What the search for {name!r} tried", caption, ["Option", "Outcome"], rows, n_text=2)


def _outcome(trial: Trial) -> str:
    if math.isnan(trial.log_odds):
        return "no comparable fit"
    if trial.chosen:
        return f"chosen, by {odds(trial.log_odds)}" if trial.column else "chosen"
    return "another form of it was chosen" if trial.log_odds > 0 else f"behind by {odds(trial.log_odds)}"
