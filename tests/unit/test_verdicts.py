import numpy as np
import pytest

from knockon.cli.studies import _account
from knockon.studies.study import Study
from knockon.studies.verdicts import Finding, table, tally, trend, trend_over, within


@pytest.mark.parametrize(
    ("curve", "sign", "noise", "expected"),
    [
        ([1, 2, 2, 3], 1, 0, True),
        ([1, 2, 2, 3], -1, 0, False),
        ([1, 5, 2], 1, 0, False),  # its ends alone would agree
        ([1, 2.1, 2, 3], 1, 0.1, True),
        ([3, 2.9, 2.8, 2.7, 5], 1, 0.1, False),  # no single step is beyond the noise
        ([1, 1.1, 1.2], 1, 0.5, None),
        ([1, 1, 1], 1, 0, False),
        ([1, float("nan"), 3], 1, 0, None),
    ],
)
def test_a_trend_is_judged_on_the_whole_curve(curve, sign, noise, expected):
    assert trend(curve, sign, noise) is expected


def test_draws_are_compared_with_themselves():
    level = np.array([[0.0], [50], [100], [150]])
    jitter = np.array([[0, 1, -1], [1, -1, 0], [-1, 0, 1], [0, 0, 0]]) / 100
    assert trend_over(level + jitter + np.array([1, 2, 3]), 1) is True
    assert trend_over(level + jitter + np.array([1, 4, 3]), 1) is False
    assert trend_over(level + jitter, 1) is None
    assert trend_over(level + 0 * jitter, 1) is False
    assert trend_over([[1, 2, 3]], 1) is None


def test_an_interval_that_straddles_the_papers_range_cannot_tell():
    assert [within(*ours, 1, 2) for ours in [(1.2, 1.8), (2.1, 3), (0, 0.9), (1.5, 2.5)]] == [
        True,
        False,
        False,
        None,
    ]


def test_a_verdict_that_an_assumed_value_reverses_cannot_tell():
    found = Finding("Risk", "Figure 1", "falls", "falls", True)
    kept = found.across("recovery", {"0.2": True, "0.6": None})
    lost = found.across("recovery", {"0.2": True, "0.6": False})
    findings = table([kept, lost, Finding("A result", None, None, "3")])
    assert findings["verdict"].tolist()[:2] == ["agrees", "cannot tell"]
    assert findings["verdict"].isna().tolist() == [False, False, True]
    assert lost.caveat == "Rests on recovery: agrees as assumed; differs at 0.6."
    assert tally(findings) == "Verdicts: agrees 1, differs 0, cannot tell 1."


def test_every_front_shows_verdicts_sources_caveats_and_the_tally(tmp_path):
    found = [Finding(f"Claim {n}", "Table 1", "1", "2", False) for n in range(11)]
    found.append(Finding("Risk", "Figure 7", "falls", "flat", None, "Too few <draws>."))
    study = Study("Title", table(found), {}, {}, ())
    page, printed = study.save(tmp_path).read_text("utf-8"), _account("Title", study.findings)
    for text in (page, study._repr_html_(), printed):
        assert "Verdicts: agrees 0, differs 11, cannot tell 1." in text
        assert "Figure 7" in text
        assert ("Too few <draws>." if text is printed else "Too few &lt;draws&gt;.") in text
    assert "  verdict: cannot tell" in printed
    assert "agrees:" not in printed


def test_results_with_no_paper_show_no_verdicts():
    findings = table([Finding("A result", None, None, "3")])
    assert _account("Title", findings) == "Title\n\nA result\n  ours:    3"
