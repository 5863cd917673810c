import pytest

from knockon.studies.verdicts import Finding, table, tally, trend, within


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
