"""The two weighted centralities that GDS does not compute as NetworkX defines them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from knockon.schema.errors import ConvergenceError
from knockon.schema.system import Floats, Ints

_DENSE_UP_TO = 300
_ITERATIONS = 100_000


def eigenvector(claims: sparse.csr_array) -> Floats | None:
    """The x >= 0 of unit length with  rho x = claims.T @ x,  for the largest rho.

    A borrower is central when central lenders lend it much. None if that does not define one
    vector: there is no cycle, or two cycles that do not reach each other both ways tie for rho.
    """
    inward = claims.T.tocsr()
    inward.data = inward.data / inward.data.max(initial=0)
    found = _cycles(inward)
    if not found or (len(found) > 1 and found[1][0] > found[0][0] * (1 - 1e-9)):
        return None
    # The leading group fixes its own values; everyone whom it reaches inherits from it.
    rho, core, rows = found[0]
    x = np.zeros(inward.shape[0])
    x[rows] = core
    for _ in range(_ITERATIONS):
        before, x = x, inward @ x / rho
        x[rows] = core
        if np.abs(x - before).max() <= 1e-15 * x.max() < np.inf:
            x /= x.max()
            return np.asarray(x / np.linalg.norm(x))
    raise ConvergenceError("Eigenvector centrality did not converge; leave it out with --measure.")


def spectral_radius(matrix: sparse.csr_array) -> float:
    """Of a matrix with no negative entry and a zero diagonal."""
    return next((rho for rho, _, _ in _cycles(matrix)), 0.0)


def _cycles(matrix: sparse.csr_array) -> list[tuple[float, Floats, Ints]]:
    """Each strongly connected group's leading eigenvalue, its vector and rows, largest first."""
    _, component = csgraph.connected_components(matrix, connection="strong")
    groups = [np.flatnonzero(component == c) for c in np.flatnonzero(np.bincount(component) > 1)]
    found = [(*_perron(matrix[rows][:, rows]), rows) for rows in groups]
    return sorted(found, key=lambda group: -group[0])


def _perron(matrix: sparse.csr_array) -> tuple[float, Floats]:
    size = matrix.shape[0]
    if size <= _DENSE_UP_TO:
        values, vectors = np.linalg.eig(matrix.toarray())
    else:
        try:
            values, vectors = linalg.eigs(matrix, k=1, which="LR", v0=np.ones(size), ncv=40)
        except linalg.ArpackError as error:
            raise ConvergenceError(
                "Eigenvector centrality did not converge; leave it out with --measure."
            ) from error
    best = int(np.argmax(values.real))
    return float(values[best].real), np.abs(vectors[:, best])


def closeness(claims: sparse.csr_array) -> Floats:
    """Wasserman and Faust's closeness, over incoming paths with steps of length 1 / amount."""
    size = claims.shape[0]
    lengths = claims.T.tocsr()
    lengths.data = 1 / lengths.data
    scores = np.zeros(size)
    for rows in np.array_split(np.arange(size), size // 25 + 1):  # each holds up other threads
        distance = csgraph.dijkstra(lengths, indices=rows)
        reached = np.isfinite(distance)
        others, total = reached.sum(axis=1) - 1, distance.sum(axis=1, where=reached)
        scores[rows] = others**2 / np.where(total > 0, total * (size - 1), 1)
    return scores
