"""Analyses whose answer is a headline, a few tables and a plot.

Each is one function. Its keyword arguments and docstring give its route, its checks and its form.
"""

from knockon.api.analyses import history, papers, policies, redraws, scenarios
from knockon.api.analyses.findings import Analysis, Findings
from knockon.api.analyses.history import amend
from knockon.api.analyses.redraws import score_on_redraws
from knockon.store.authors import acting_as

__all__ = ["ANALYSES", "Analysis", "Findings", "acting_as", "amend", "score_on_redraws"]

ANALYSES = {
    each.name: each
    for group in (scenarios, policies, redraws, history, papers)
    for each in group.ANALYSES
}
