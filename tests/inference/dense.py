"""Covariances written out in full."""

import numpy as np


def rows_of(columns, kind="shared"):
    """A flat row for each independent coefficient."""
    sources, samples = columns.shape[1:]
    if kind == "independent":
        return np.diag(np.linalg.norm(columns, axis=0).ravel())
    if kind == "local":
        columns = columns[:, None] * np.eye(samples)[:, None]
    return columns.reshape(-1, sources * samples)


def deviance(matrix, residual):
    return residual @ np.linalg.solve(matrix, residual) + np.linalg.slogdet(matrix)[1]
