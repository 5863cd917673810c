"""Groups of countries that have a name of their own, such as Benelux, and their members."""

from __future__ import annotations

import pandas as pd

from knockon.schema.totals import matching

# Each country's other codes and names, by its two-letter code.
_COUNTRIES = {
    "AT": "aut|austria|osterreich|autriche",
    "BE": "bel|belgium|belgien|belgique|belgie",
    "BG": "bgr|bulgaria|bulgarien|bulgarie",
    "CA": "can|canada|kanada",
    "CH": "che|switzerland|schweiz|suisse",
    "CY": "cyp|cyprus|zypern|chypre",
    "CZ": "cze|czechia|czech republic|tschechien|tchequie",
    "DE": "deu|germany|deutschland|allemagne",
    "DK": "dnk|denmark|danemark",
    "EE": "est|estonia|estland|estonie",
    "ES": "esp|spain|spanien|espagne|espana",
    "FI": "fin|finland|finnland|finlande",
    "FR": "fra|france|frankreich",
    "GB": "gbr|uk|united kingdom|vereinigtes konigreich|royaume uni",
    "GR": "grc|el|greece|griechenland|grece",
    "HR": "hrv|croatia|kroatien|croatie",
    "HU": "hun|hungary|ungarn|hongrie",
    "IE": "irl|ireland|irland|irlande",
    "IS": "isl|iceland|island|islande",
    "IT": "ita|italy|italien|italie|italia",
    "JP": "jpn|japan|japon",
    "LI": "lie|liechtenstein",
    "LT": "ltu|lithuania|litauen|lituanie",
    "LU": "lux|luxembourg|luxemburg",
    "LV": "lva|latvia|lettland|lettonie",
    "MT": "mlt|malta|malte",
    "MX": "mex|mexico|mexiko|mexique",
    "NL": "nld|(the )?netherlands|niederlande|pays bas|nederland",
    "NO": "nor|norway|norwegen|norvege",
    "PL": "pol|poland|polen|pologne",
    "PT": "prt|portugal",
    "RO": "rou|romania|rumanien|roumanie",
    "SE": "swe|sweden|schweden|suede",
    "SI": "svn|slovenia|slowenien|slovenie",
    "SK": "svk|slovakia|slowakei|slovaquie",
    "US": "usa|united states|vereinigte staaten|etats unis",
}
_EURO = "AT BE CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK"
_EU = f"{_EURO} BG CZ DK HU PL RO SE"
_GROUPS = {
    "benelux": "BE LU NL",
    "nordics?": "DK FI IS NO SE",
    "scandinavian?": "DK NO SE",
    "baltics?": "EE LT LV",
    "dach": "AT CH DE",
    "iberian?": "ES PT",
    "visegrad|v4": "CZ HU PL SK",
    "cee|central and eastern europe": "BG CZ EE HR HU LT LV PL RO SI SK",
    "giips|piigs": "ES GR IE IT PT",
    r"euro ?(area|zone|raum)|zone euro|ea ?\d\d|u2": _EURO,
    "european union|eu( ?27)?": _EU,
    "eu ?28": f"{_EU} GB",
    "efta": "CH IS LI NO",
    "european economic area|eea": f"{_EU} IS LI NO",
    "europ[ae]": f"{_EU} CH GB IS LI NO",
    "north america": "CA MX US",
    "g ?7": "CA DE FR GB IT JP US",
    "g ?10": "BE CA CH DE FR GB IT JP NL SE US",
}
_KIND = "( (countries|states|region|group))?"


def groups_among(labels: pd.Series[str]) -> dict[str, list[str]]:
    """Each label that names a group, with those that name its members, if any does.

    >>> groups_among(pd.Series(["Benelux", "BE", "Netherlands", "DE", "Nordics"]))
    {'Benelux': ['BE', 'Netherlands']}
    """
    # SDMX files write a code before the label, as in 'BE: Belgium'.
    if not matching(labels, rf"(\w{{1,4}} )?({'|'.join(_GROUPS)}){_KIND}").any():
        return {}
    distinct = pd.Series(labels.dropna().unique(), dtype="str")
    names = distinct.str.replace(r"^\w{1,4}: *", "", regex=True)
    found: dict[str, list[str]] = {}
    for group, codes in _GROUPS.items():
        spellings = "|".join(f"{code.lower()}|{_COUNTRIES[code]}" for code in codes.split())
        if members := distinct[matching(names, spellings)].tolist():
            found |= dict.fromkeys(distinct[matching(names, f"({group}){_KIND}")], members)
    return found
