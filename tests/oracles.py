"""Slow, plain ways to the right answer, which share no code with migstats."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, optimize


def reference(name):
    """Frozen output of R's glm and sandwich; see tests/reference/README.md."""
    return pd.read_csv(Path(__file__).parent / "reference" / name)


def dummies(codes, terms):
    """A column for each level of each term; ``codes`` has a column for each axis."""
    blocks = [np.zeros((len(codes), 0))]
    for term in terms:
        levels = (
            np.unique(codes[:, list(term)], axis=0, return_inverse=True)[1].ravel()
            if term
            else np.zeros(len(codes), int)
        )
        blocks.append(np.eye(levels.max() + 1)[levels])
    return np.hstack(blocks)


def full_rank(design):
    factor, order = linalg.qr(design, mode="r", pivoting=True)
    return design[:, np.sort(order[: (np.abs(np.diag(factor)) > 1e-8).sum()])]


def separated(design, y):
    """One dense linear programme over every coefficient."""
    zero = y == 0
    n_zero, width = zero.sum(), design.shape[1]
    found = np.zeros(len(y), bool)
    if n_zero:
        solution = optimize.linprog(
            np.r_[np.zeros(width), -np.ones(n_zero)],
            A_ub=np.hstack([-design[zero], np.eye(n_zero)]),
            b_ub=np.zeros(n_zero),
            A_eq=np.hstack([design[~zero], np.zeros((len(y) - n_zero, n_zero))]),
            b_eq=np.zeros(len(y) - n_zero),
            bounds=[(None, None)] * width + [(0, 1)] * n_zero,
        )
        found[zero] = solution.x[width:] > 0.5
    return found


def limiting_glm(design, y, offset=None):
    """Fitted values, deviance and degrees of freedom of a GLM on the cells not separated."""
    kept = ~separated(design, y)
    reduced = full_rank(design[kept])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = sm.GLM(
            y[kept], reduced, sm.families.Poisson(), offset=None if offset is None else offset[kept]
        ).fit(tol=1e-12)
    fitted = np.zeros(len(y))
    fitted[kept] = fit.fittedvalues
    return fitted, fit.deviance, kept.sum() - reduced.shape[1]
