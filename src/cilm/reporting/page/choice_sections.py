"""The parts of the page about the pace of transmission, the track record and the search."""

from collections.abc import Iterator

from cilm.inference.choice import DRIFT, FOR_DRIFT, Trial
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.choice_findings import odds, option_in_words
from cilm.reporting.plots.track_plots import draw_pace, plot_backtest, plot_track_record
from cilm.reporting.results import Results
from cilm.text.wording import counted, fixed, interval


def pace_section(results: Results) -> Section:
    section, table = Section("pace", "How the pace changed"), results.pace
    if table is None:
        return section
    caption = (
        "The level multiplies every chance of infection. 1 is its value when the typical case was infected."
    )
    caption += " It is apart from the alarm." * bool(results.fit.model.alarm)
    section.show(draw_pace(table, "level"), "Level of transmission", caption)
    if table["r_median"].notna().any():
        caption = (
            "The infections that a case would cause, had things stayed as they were at that step. It also moves with "
            "who was infectious, and with how many near them were left to infect."
        )
        caption += " It has gaps where none was infectious." * bool(table["r_median"].isna().any())
        section.show(draw_pace(table, "r"), "Reproduction number", caption)
    return section


def track_section(results: Results) -> Section:
    if (backtest := results.backtest) is None:
        return Section("track", "Track record")
    again = "the model was chosen and fitted" if results.fit.choice else f"model {results.used!r} was fitted"
    text = (
        f"At each earlier time, {again} again with only what had been recorded by then. It is set against simply "
        "carrying on the rate of the most recent steps. CRPS is a forecast's error, with credit for honest "
        "uncertainty: for a single number, it is the plain error."
    )
    if backtest.steps < len(results.forecast.curve):
        text += " To fit within the window, these forecasts are shorter than the report's own, and so easier."
    section = Section("track", "Track record", [text])
    caption = "Lines are medians and bands 95% intervals. Each forecast saw only the dots before it."
    section.show(plot_track_record(backtest), "Earlier forecasts, and what happened", caption)
    section.show(plot_backtest(backtest), "Their totals", "A dot outside its bar is a miss.")
    rows = [
        (
            backtest.calendar.label(origin),
            f"{r.observed:,}",
            interval(r.median, r.low, r.high, fixed),
            fixed(r.baseline),
        )
        for origin, r in zip(backtest._origins, backtest.table.itertuples(), strict=True)
    ]
    notes = list(backtest.table["model"]) if results.fit.choice else []
    caption = (
        f"{backtest.recorded.capitalize()} in the next {counted(backtest.steps, backtest.calendar.unit)}."
    )
    section.tables.append(
        PageTable("Totals", caption, ["From", "Recorded", "Forecast", "Carried on"], rows, notes=notes)
    )
    rows = [
        (
            f"{r.risk_from:.0%} to {r.risk_to:.0%}",
            f"{r.individuals:,}",
            fixed(r.expected, 1),
            f"{r.observed:,}",
        )
        for r in backtest.calibration.itertuples()
        if r.individuals
    ]
    words = results.outbreak.words
    caption = (
        f"Over all those forecasts, so one {words.one} can count several times. The last two columns should "
        "agree."
    )
    header = ["Risk given", words.many.capitalize(), "Expected", "Recorded"]
    section.tables.append(PageTable(f"Did each {words.one}'s risk come true?", caption, header, rows))
    return section


def search_tables(results: Results) -> Iterator[PageTable]:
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
            caption += " They come from histories sampled under the starting model, and so lean towards it."
        rows = [(option_in_words(trial), _outcome(trial)) for trial in fit.choice.trials]
        yield PageTable(f"What the search for {name!r} tried", caption, ["Option", "Outcome"], rows, 2)


def _outcome(trial: Trial) -> str:
    if trial.log_odds != trial.log_odds:
        return "no comparable fit"
    if trial.chosen:
        return f"chosen, by {odds(trial.log_odds)}" if trial.column else "chosen"
    return "another form of it was chosen" if trial.log_odds > 0 else f"behind by {odds(trial.log_odds)}"
