import pandas as pd
import pytest

from knockon.schema.totals import is_total_label, may_be_total_label


@pytest.mark.parametrize(
    "label",
    [
        *("Total", "TOTAL:", "Grand Total", "Sub-total", "Total (1)", "Row total", "Sum", "All"),
        *("Summe", "Insgesamt", "Zwischensumme", "Total général", "Sous-total", "Totale", "Totaal"),
        *("Yhteensä", "Ogółem", "Összesen", "Σύνολο", "Итого", "合計", "합계", "All countries"),
        *("All reporting countries", "Total of all banks", "All countries (total)", "Alle Länder"),
    ],
)
def test_a_label_that_only_says_total(label):
    assert is_total_label(pd.Series([label, "A", None])).tolist() == [True, False, False]


@pytest.mark.parametrize("label", ["Total SA", "Total Germany", "Germany total", "All Nippon"])
def test_a_label_that_the_figures_must_settle(label):
    assert not is_total_label(pd.Series([label]))[0]
    assert may_be_total_label(pd.Series([label]))[0]


def test_names_that_only_begin_like_a_total():
    names = pd.Series(["TotalEnergies", "Sumitomo", "Allianz", "Ally Bank", "Somalia"])
    assert not may_be_total_label(names).any()


def test_few_labels_and_many_are_judged_alike():
    said = "Total (1):|Σύνολο|ΣΥΝΟΛΟ|합계|Összesen (a)|All_banks|Total² SA|Total (é)|İ alt"
    labels = pd.Series([*said.split("|"), "x total", "(1)"])
    many = pd.concat([labels, pd.Series(range(1000)).astype("str")])
    for judge in (is_total_label, may_be_total_label):
        assert 0 < judge(labels).sum() < len(labels)
        assert judge(many)[: len(labels)].tolist() == judge(labels).tolist()
