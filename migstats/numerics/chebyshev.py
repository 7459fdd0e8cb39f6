"""Polynomial interpolation on [0, 1] at Chebyshev's nodes, whose number is the *order*."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .arrays import Floats


def nodes(order: int) -> Floats:
    """In ascending order, and symmetric about one half."""
    return (1 - np.cos(np.pi * (np.arange(order) + 0.5) / order)) / 2


def _to_coefficients(order: int) -> Floats:
    """The matrix that turns values at the nodes into the coefficients of Chebyshev's series."""
    return np.asarray(np.linalg.inv(chebvander(2 * nodes(order) - 1, order - 1)), float)


def basis(places: Floats, order: int) -> Floats:
    """The weight of each node in the value at each place, (places, order)."""
    return np.asarray(chebvander(2 * places - 1, order - 1) @ _to_coefficients(order))


def quadrant_bases(order: int) -> list[Floats]:
    """For each quarter of a square, the weights of the square's nodes at the quarter's own.

    A square's nodes are numbered row by row, and so are its quarters.
    """
    halves = [basis((half + nodes(order)) / 2, order) for half in (0, 1)]
    return [
        np.asarray(np.kron(by_row, by_column), float) for by_row in halves for by_column in halves
    ]


def error_of_fewer_nodes(values: Floats) -> Floats:
    """Estimate the error of interpolating with two nodes fewer than the last axis has.

    It is the size of the two coefficients that would be lost. One alone might be 0 by symmetry.
    """
    lost = values @ _to_coefficients(values.shape[-1])[-2:].T
    return np.asarray(np.abs(lost).sum(axis=-1))
