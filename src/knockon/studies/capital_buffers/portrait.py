"""The structure of a run's banking system: its networks, portfolios and balance sheets.

These are the statistics of section 3.1 and tables A11 to A13, and the data for table 8.
"""

from __future__ import annotations

import numpy as np

from knockon.schema.system import Flags, Floats
from knockon.simulation.core.compiled import kernel
from knockon.studies.capital_buffers import books
from knockon.studies.capital_buffers.parameters import Parameters
from knockon.studies.capital_buffers.state import DUST, Economy
from knockon.studies.capital_buffers.supervisor import WINDOW
from knockon.studies.capital_buffers.tables import correlation, known_mean

# The periods from one cross-section of the banks to the next.
GAP = 100
# A bank's share of each of these, in percent, and the field that holds it.
_SHARES = {
    "interbank_supply": "offered",
    "interbank_lending": "lent",
    "interbank_borrowing": "borrowed",
    "equity": "equity",
    "deposits": "deposits",
    "loans": "loans",
}
SHARES = ("total_assets", *_SHARES)
# The columns of a cross-section. All but the buffer are means over the periods that set it.
SECTION = (*SHARES, "betweenness", "rwa_to_equity", "buffer")


class Observer:
    """Shown the economy after step 8 of each period, it adds up the networks and samples banks."""

    def __init__(self, parameters: Parameters) -> None:
        self._interbank = np.zeros((parameters.banks, parameters.banks))
        self._credit = np.zeros((parameters.banks, parameters.firms))
        self._periods = 0
        self._window: list[Floats] = []
        self._sections: list[Floats] = []
        self._similarities: list[tuple[float, float]] = []

    def see(self, economy: Economy) -> None:
        self._interbank += economy.interbank
        _add_loans(economy, self._credit)
        place = self._periods % GAP
        self._periods += 1
        if place < WINDOW:
            self._window.append(_bank_figures(economy))
        elif place == WINDOW:
            section = np.column_stack([np.mean(self._window, axis=0), economy.banks["buffer"]])
            self._sections.append(section[~np.isnan(section).any(axis=1)])
            self._similarities.append(_similarities(economy))
            self._window = []

    def cross_section(self) -> Floats:
        """A row for each bank that traded throughout a sampled window, with `SECTION`'s columns."""
        return np.concatenate(self._sections)

    def statistics(self) -> dict[str, float]:
        interbank, credit = self._interbank, self._credit
        links, banks = interbank > 0, len(interbank)
        section = dict(zip(SECTION, self.cross_section().T, strict=True))
        sampled, nodes = len(section["buffer"]), sum(credit.shape)
        everyone, extremes = np.array(self._similarities).T
        return {
            "weighted_degree": interbank.sum() / banks,
            "interbank_density": links.sum() / (banks * (banks - 1)),
            "assortativity": assortativity(links),
            "largest_borrower": _ratio(interbank.sum(axis=0).max(), interbank.sum()),
            "firm_borrowing_cv": _variation(credit.sum(axis=0)),
            "bank_lending_cv": _variation(credit.sum(axis=1)),
            "credit_density": np.count_nonzero(credit) / (nodes * (nodes - 1)),
            "similarity": known_mean(everyone),
            "similarity_of_extremes": known_mean(extremes),
            "banks_in_business": sampled / len(self._sections),
            **{f"spread_{name}": section[name].std() if sampled else np.nan for name in SHARES},
            "upper_rwa_to_equity": (
                np.quantile(section["rwa_to_equity"], 0.75) if sampled else np.nan
            ),
        }


def assortativity(links: Flags) -> float:
    """The mean of the four correlations between a lender's and its borrower's degree, in or out."""
    lender, borrower = links.nonzero()
    degrees = links.sum(axis=0, dtype=np.float64), links.sum(axis=1, dtype=np.float64)
    found = [correlation(own[lender], other[borrower]) for own in degrees for other in degrees]
    return known_mean(np.array(found))


def betweenness(links: Flags) -> Floats:
    """The share of shortest paths between others that pass through each, in a directed network.

    This is Brandes's algorithm for all sources at once. A study needs it some ten thousand times,
    and on 50 banks it is many times quicker than NetworkX's.
    """
    size, steps = len(links), links.astype(np.float64)
    paths, frontier = np.eye(size), np.eye(size)
    levels = []
    while (frontier := (frontier @ steps) * (paths == 0)).any():
        paths += frontier
        levels.append(frontier > 0)
    through = np.zeros((size, size))
    for nearer, further in zip(levels[-2::-1], levels[:0:-1], strict=True):
        through += nearer * paths * ((further * (1 + through) / np.maximum(paths, 1)) @ steps.T)
    shares: Floats = through.sum(axis=0) / max(1, (size - 1) * (size - 2))
    return shares


def similarity(portfolios: Floats) -> Floats:
    """The generalised Jaccard index of each pair of rows, taken as shares (the paper's note 9)."""
    shares = portfolios / portfolios.sum(axis=1, keepdims=True)
    common = np.minimum(shares[:, None], shares).sum(axis=2)
    # The minima and the maxima of two sets of shares add up to 2.
    index: Floats = common / (2 - common)
    return index


def _similarities(economy: Economy) -> tuple[float, float]:
    """The mean over all pairs in business, and between the fittest and the least fit tenth."""
    banks = economy.banks[(economy.banks["closed"] == 0) & (books.bank_assets(economy) > DUST)]
    if len(banks) < 2:
        return np.nan, np.nan
    banks = banks[banks["fitness"].argsort()]
    held = [banks["loans"], banks["lent"], np.maximum(banks["reserves"], 0), banks["bills"]]
    index, tenth = similarity(np.column_stack(held)), max(1, round(len(banks) / 10))
    return index[np.triu_indices(len(banks), 1)].mean(), index[:tenth, -tenth:].mean()


def _bank_figures(economy: Economy) -> Floats:
    """`SECTION` but for the buffer, with NaN for a bank that is out of business."""
    banks = economy.banks
    trading = (banks["closed"] == 0) & (banks["equity"] > DUST)
    amounts = np.column_stack([books.bank_assets(economy), *(banks[f] for f in _SHARES.values())])
    figures = np.column_stack(
        [
            100 * amounts / np.maximum(amounts[trading].sum(axis=0), DUST),
            100 * betweenness(economy.interbank > 0),
            books.bank_rwa(economy) / np.maximum(banks["equity"], DUST),
        ]
    )
    return np.where(trading[:, None], figures, np.nan)


@kernel
def _add_loans(economy: Economy, credit: Floats) -> None:
    for k in range(economy.public[0].loans):
        loan = economy.loans[k]
        credit[loan.bank, loan.firm] += loan.held + loan.sold


def _variation(amounts: Floats) -> float:
    return _ratio(amounts.std(), amounts.mean())


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan
