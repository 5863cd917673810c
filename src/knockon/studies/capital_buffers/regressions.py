"""Table 8: which of a bank's traits go with a place in the two highest buckets."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from knockon.studies.capital_buffers.tables import LEVEL

HIGH_BUFFER = 0.025
REGRESSORS = (
    *("total_assets", "interbank_supply", "interbank_lending", "interbank_borrowing"),
    *("betweenness", "rwa_to_equity"),
)
_KEYS = ["heterogeneity", "policy"]
_FIGURES = ["mean", "low", "high", "mcfadden_r2"]


def marginal_effects(sections: pd.DataFrame) -> pd.DataFrame:
    """A logit regression for each world and buffer policy, with a row for each regressor.

    `mean` is the average marginal effect. The figures are missing where the fit fails.
    """
    rows = [
        (*key, regressor, *figures, len(group))
        for key, group in sections.groupby(_KEYS, sort=False)
        for regressor, figures in _fit(group).iterrows()
    ]
    return pd.DataFrame(rows, columns=[*_KEYS, "measure", *_FIGURES, "observations"])


def _fit(banks: pd.DataFrame) -> pd.DataFrame:
    """The banks of one run are not independent, so the errors are clustered by run."""
    # It takes a second to import, which generating a dataset need not pay.
    from statsmodels.discrete.discrete_model import Logit
    from statsmodels.tools.sm_exceptions import ModelWarning

    found = pd.DataFrame(np.nan, list(REGRESSORS), _FIGURES)
    chosen, runs = banks["buffer"] >= HIGH_BUFFER, banks["run"].nunique()
    varying = [name for name in REGRESSORS if banks[name].nunique() > 1]
    if chosen.nunique() < 2 or runs < 2 or len(banks) <= len(varying) + 1:
        return found
    model = Logit(chosen.astype(float), banks[varying].assign(constant=1.0))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # These say that the fit has not converged, or that the traits separate the banks exactly.
        warnings.simplefilter("error", ModelWarning)
        try:
            fit = model.fit(
                disp=False, maxiter=100, cov_type="cluster", cov_kwds={"groups": banks["run"]}
            )
            effects = fit.get_margeff()
        except (ModelWarning, np.linalg.LinAlgError):
            return found
        mean, margin = effects.margeff, effects.margeff_se * stats.t.ppf((1 + LEVEL) / 2, runs - 1)
        found.loc[varying, _FIGURES[:3]] = np.column_stack([mean, mean - margin, mean + margin])
        return found.assign(mcfadden_r2=fit.prsquared)
