"""The first screen is short and plain, whatever its verdicts, and the page says each thing once."""

import re
from dataclasses import replace

import pytest
from reporting.pages import JARGON, Page, jargon_on_first_screen, with_verdicts

from cilm.evaluation.inexact import Inexactness
from cilm.evaluation.verdicts.forecast import Outlook, Priority
from cilm.evaluation.verdicts.growth import Growth, Shortfall
from cilm.evaluation.verdicts.scenarios import Action
from cilm.evaluation.verdicts.trust import Doubt, Fault
from cilm.reporting.page.brief import first_screen
from cilm.simulation.chances import describe_plainly

KINDS = ["written", "detected", "drifting", "fought"]


def every_verdict(report):
    """The report with each answer that each of its five questions can have, and with every qualification."""
    verdicts, (best, other, *_) = report.verdicts, report.forecast.controls
    for answer in Growth:
        for lacking in Shortfall if answer is Growth.TOO_EARLY else [None]:
            growth = verdicts.growth._replace(answer=answer, shortfall=lacking, is_running_out=True)
            yield with_verdicts(report, growth=growth)
    for answer in Outlook:
        yield with_verdicts(report, outlook=verdicts.outlook._replace(answer=answer))
    for answer in Priority:
        if report.undetected is not None or answer not in (Priority.VISIT_SUSPECTS, Priority.WATCH_SUSPECTS):
            yield with_verdicts(report, priority=verdicts.priority._replace(answer=answer))
    priced = replace(
        report, forecast=replace(report.forecast, totals=report.forecast.totals.assign(cost_mean=9))
    )
    for answer in Action:
        for doubts in ({}, {"alike": (other,)}, {"unresolved": (other,), "loses_fewer": other}):
            scenarios = verdicts.scenarios._replace(
                answer=answer, best=best, is_unpriced=True, horizon_is_short=True, may_change=True, **doubts
            )
            yield with_verdicts(priced, scenarios=scenarios)
    inexact = Inexactness("the window runs past the last onset", 1, "reported")
    trust = verdicts.trust._replace(faults=tuple(Fault), doubts=tuple(Doubt), why_not_exact=inexact)
    yield with_verdicts(report, trust=trust)


@pytest.mark.parametrize("kind", KINDS)
def test_no_verdict_brings_jargon_to_the_first_screen(request, kind):
    report = request.getfixturevalue(kind)
    assert jargon_on_first_screen(report) == []
    few = replace(report, forecast=replace(report.forecast, n_simulations=40))
    for changed in [*every_verdict(report), few]:
        for answer in first_screen(changed):
            assert answer.gist and not JARGON.search(f"{answer.verdict} {answer.gist}"), answer


def test_the_evidence_does_have_jargon_and_is_folded(written):
    page = Page(written.path)
    assert {"--control", "median", "model '"} <= {found[0] for found in JARGON.finditer(page.text)}
    for finding in written.brief:
        verdict, gist, *grounds = finding.answer.split("\n")
        assert all(line in page.unfolded for line in (finding.question, verdict, gist))
        assert all(line in page.text and line not in page.unfolded for line in grounds)


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_screen_has_one_horizon(request, kind):
    report = request.getfixturevalue(kind)
    assert report.verdicts.growth.trend.steps != len(report.forecast.curve)
    spans = re.findall(r"(?:next|last) (\d+) steps", Page(report.path).unfolded)
    assert set(spans) == {str(len(report.forecast.curve))}


def test_the_cases_to_be_reported_stand_beside_the_infections(detected):
    verdict, gist, *_ = detected.brief[1].answer.split("\n")
    infections, reported = (detected.forecast.band("baseline", name) for name in ("cases", "detected"))
    assert verdict == f"About {infections[0]:.0f} new infections in the next 4 steps"
    assert "Expect {:.0f} ({:.0f} to {:.0f}) cases to be reported in that time.".format(*reported) in gist


def test_what_is_averted_is_a_share_so_that_no_mean_stands_beside_the_median(written):
    totals, best = written.forecast.totals, written.verdicts.scenarios.best
    share = 1 - totals.at[best, "cases_mean"] / totals.at["baseline", "cases_mean"]
    assert f"On average it averts {share:.0%} of the new cases" in first_screen(written).scenarios.gist


@pytest.mark.parametrize("kind", KINDS)
def test_no_paragraph_repeats_a_sentence_of_another(request, kind):
    html = request.getfixturevalue(kind).path.read_text(encoding="utf-8")
    paragraphs = [
        re.sub("<[^>]*>", "", each) for each in re.findall(r"<p(?: class=\"gist\")?>(.*?)</p>", html)
    ]
    # A warning, which ends with its code, and the description of a model must each stand alone.
    paragraphs = [text for text in paragraphs if not (text.endswith("]") or text.startswith("Model &#39;"))]
    sentences = [each for text in paragraphs for each in re.split(r"(?<=\.) ", text)]
    assert len(sentences) > 40 and {each for each in sentences if sentences.count(each) > 1} == set()


@pytest.mark.parametrize(
    ("share", "n", "words"),
    [(0.85, 1000, "85%"), (0.8, 40, "about 8 in 10"), (1, 200, "over 9 in 10"), (0.025, 40, "under 1 in 10")],
)
def test_few_simulations_give_a_rough_chance(share, n, words):
    assert describe_plainly(share, n, None) == words
