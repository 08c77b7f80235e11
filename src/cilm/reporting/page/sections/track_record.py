"""The part of the page about how earlier forecasts did."""

from cilm.evaluation.track_record import Backtest
from cilm.reporting.page.answers.past_risks import did_risks_come_true
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots.track_plots import plot_backtest, plot_track_record
from cilm.reporting.results import Results
from cilm.text.wording import counted, fixed, interval


def track_section(results: Results) -> Section:
    """The earlier forecasts beside what happened, if any were made."""
    section = Section("track", "Track record")
    if (backtest := results.backtest) is None:
        return section
    was_searched = results.fit.choice is not None
    fitted = "the model was chosen and fitted" if was_searched else f"model {results.used!r} was fitted"
    if backtest.combine:
        rivals = "Its forecast was combined with recent counts where they could be used, and is set against each alone."
    else:
        rivals = "Its forecast is set against simply carrying recent counts on."
    text = (
        f"At each earlier time, {fitted} again with only what had been recorded by then. {rivals} "
        "Each is scored by its CRPS, which is a forecast's error with credit for honest uncertainty. Lower is better."
    )
    if backtest.steps < len(results.forecast.curve):
        text += " To fit within the window, these forecasts are shorter than the report's own, and so easier."
    section.text.append(text)
    caption = "Lines are medians and bands 95% intervals. Each forecast saw only the dots before it."
    section.show(plot_track_record(backtest), "Earlier forecasts, and what happened", caption)
    section.show(plot_backtest(backtest), "Their totals", "A dot outside its bar is a miss.")
    section.tables.extend(
        [_totals(backtest, was_searched), _errors(backtest), _calibration(backtest, results)]
    )
    return section


def _totals(backtest: Backtest, was_searched: bool) -> PageTable:
    """A row for each origin. If a search chose its model, a note names it."""
    rows = []
    for origin, row in zip(backtest.origin_steps, backtest.table.itertuples(), strict=True):
        forecast = interval(row.median, row.low, row.high, fixed)
        rows.append((backtest.calendar.label(origin), f"{row.observed:,}", forecast))
    caption = (
        f"{backtest.recorded.capitalize()} in the next {counted(backtest.steps, backtest.calendar.unit)}."
    )
    notes = list(backtest.table["model"]) if was_searched else []
    return PageTable("Totals", caption, ["From", "Recorded", "Forecast"], rows, notes=notes)


def _errors(backtest: Backtest) -> PageTable:
    """The score of each forecast from each origin."""
    names = {"crps": "Forecast", "model_crps": "Model alone", "counts_crps": "Counts alone"}
    if not backtest.combine:
        del names["model_crps"]
    rows = [
        [backtest.calendar.label(origin), *(fixed(score, 1) for score in scores)]
        for origin, scores in zip(backtest.origin_steps, backtest.table[list(names)].to_numpy(), strict=True)
    ]
    return PageTable("Their errors", f"The CRPS, in {backtest.recorded}.", ["From", *names.values()], rows)


def _calibration(backtest: Backtest, results: Results) -> PageTable:
    words, hosts = results.outbreak.words, results.outbreak.hosts
    one, many = (words.one, words.many) if hosts is None else (hosts.areas.noun, f"{hosts.areas.noun}s")
    rows = []
    for row in backtest.calibration.itertuples():
        if row.individuals:
            risks = f"{row.risk_from:.0%} to {row.risk_to:.0%}"
            rows.append((risks, f"{row.individuals:,}", fixed(row.expected, 1), f"{row.observed:,}"))
    caption = (
        f"Over all those forecasts, so one {one} can count several times. "
        f"The last two columns should agree. {' '.join(did_risks_come_true(results))}"
    )
    if hosts is not None:
        caption = f"A risk is the chance of at least one in the whole {one}. {caption}"
    header = ["Risk given", many.capitalize(), "Expected", "Recorded"]
    return PageTable(f"Did each {one}'s risk come true?", caption, header, rows)
