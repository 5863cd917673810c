"""Recognise the labels that people give to totals and subtotals."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# Written without accents or case, as `_plain` leaves them.
_TOTAL = (
    r"(sub|sous|zwischen|teil|gesamt|sotto|del|deel|eind) ?(total[esi]?|totaal|summe|summa|sum)"
    r"|total(s|e|i|es|en|t|a)?|totaux|totaal|totalen|totais|tot|sums?|summen?|summa|somme|somma"
    r"|suma|soma|gesamt|gesamtergebnis|insgesamt|zusammen|ensemble|overall|aggregate|i alt"
    r"|yhteensa|razem|ogołem|celkem|spolu|osszesen|skupaj|ukupno|kokku|kopa|is viso|toplam"
    r"|συνολο|итого|всего|общо|усього|разом|合計|合计|総計|总计|總計|小計|小计|합계|소계|총계"
)
_ALL = r"all|alle|tous|toutes|todos|todas|tutti|tutte"
_BEFORE = r"grand|gran|row|column|overall|world|genel|γενικο"
_AFTER = r"general|generale|geral|generaal|global|complessivo|result|ergebnis|sum|total|amount"
_MEMBERS = (
    r"banks?|countries|counterparties|counterparts|institutions|sectors|lenders|borrowers|holders"
    r"|reporters|banken|lander|banques|pays|bancos|paises|banche|paesi|landen"
)
_CERTAIN = (
    rf"(({_BEFORE}) ?)?({_TOTAL})( ({_AFTER}))?|{_ALL}"
    rf"|(({_TOTAL}) (of |for )?)?({_ALL}) (les |los |le |i )?(bis )?(reporting )?({_MEMBERS})"
    rf"( total)?|({_TOTAL}) ({_MEMBERS})"
)
_REGIONS = (
    r"world|welt|monde|euro ?(area|zone)|european union|eu ?2[78]|offshore cent(re|er)s"
    r"|(advanced|developed|developing|emerging)( markets?)?( and developing)? (economies|countries)"
)
_POSSIBLE = rf"({_TOTAL}|{_ALL}) .*|.* ({_TOTAL}|ergebnis)|{_REGIONS}"
# Arrow compiles its patterns at every call, which pays only from about this many labels.
_MANY = 300


def is_total_label(labels: pd.Series[str]) -> NDArray[np.bool_]:
    """The labels that say "total" and no more, such as Grand total, Summe or All countries."""
    return matching(labels, _CERTAIN)


def may_be_total_label(labels: pd.Series[str]) -> NDArray[np.bool_]:
    """Those, and labels that only the figures can settle, such as Total Germany or Total SA."""
    return matching(labels, f"{_CERTAIN}|{_POSSIBLE}")


def matching(labels: pd.Series[str], pattern: str) -> NDArray[np.bool_]:
    """The labels that `pattern` spells in full, whatever their case, accents and punctuation."""
    codes, distinct = pd.factorize(labels)
    texts, whole = distinct.astype("str"), unicodedata.normalize("NFD", f"^(?:{pattern})$")
    if len(texts) < _MANY:
        found = [_spells(whole, text) for text in texts.tolist()]
    else:
        plain = _plain(pa.array(texts, pa.large_string()))
        found = pc.match_substring_regex(plain, whole).to_numpy(zero_copy_only=False)
    return np.append(found, False).astype(bool)[codes]


@lru_cache(maxsize=10_000)
def _spells(pattern: str, label: str) -> bool:
    """For one label, made plain as in `_plain`."""
    label = re.sub(r"\(\w\)\W*$", "", unicodedata.normalize("NFD", label.lower()), flags=re.ASCII)
    label = "".join(sign for sign in label if unicodedata.category(sign) != "Mn")
    words = "".join(sign if sign.isalpha() or sign.isdecimal() else " " for sign in label).split()
    return bool(re.match(pattern, " ".join(words)))


def _plain(labels: pa.Array) -> pa.Array:
    """In lower case, with no accents, footnote mark or punctuation: 'Total (1):' is 'total'."""
    labels = pc.utf8_normalize(pc.utf8_lower(labels), "NFD")
    labels = pc.replace_substring_regex(labels, r"\p{Mn}|\(\w\)\W*$", "")
    labels = pc.replace_substring_regex(labels, r"[^\p{L}\p{Nd}]+", " ")
    return pc.utf8_trim_whitespace(labels)
