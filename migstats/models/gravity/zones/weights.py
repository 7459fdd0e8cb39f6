"""Weighted sums over every pair, from products with a tree.

A plain pair's weight is a[i] K(d) c[j], and its regressor is x = f(d) + u[i] + v[j]. So the sum of
the weighted x over an origin's partners is a (Kf c + u K c + K cv), and higher moments expand in
the same way. The kernel is symmetric, so one product serves both ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from ....numerics.arrays import Floats
from ....numerics.tree import Kernel, TreeError
from .effect_equations import cross_products, off_diagonal_product
from .sites import Columns, Sites

# A factor this many logs above another makes up for a kernel that is close to underflow.
_MAX_LOG_RANGE = 600


@dataclass(frozen=True)
class Weights:
    """``factors`` has a and c, as (2, n), and ``listed`` the signed weights of the corrections.

    The far field has ``order`` nodes along the side of a box.
    """

    sites: Sites
    kernel: Kernel
    factors: Floats
    listed: Floats
    order: int

    @classmethod
    def of(cls, sites: Sites, coefficients: Floats, effects: Floats, order: int) -> Weights:
        """The exponential of the effects plus the sites' columns times the ``coefficients``."""
        columns = sites.columns
        of_curves = coefficients[columns.curved]
        # The kernel is 1 at a usual distance, and the two ends share the rest, lest any overflow.
        shift = float(of_curves @ sites.usual_curves)
        logs = np.where(sites.table.live, effects + columns.by_zone @ coefficients, -np.inf)
        highest = logs.max(axis=1, keepdims=True)
        if (highest - logs)[sites.table.live].max() > _MAX_LOG_RANGE:
            raise TreeError
        factors = np.exp(logs - highest + (highest.sum() + shift) / 2)
        listed_effects = effects[0, sites.origins] + effects[1, sites.destinations]
        listed = sites.signs * np.exp(coefficients @ columns.listed + listed_effects)
        return cls(sites, Kernel(sites.tree, of_curves, shift), factors, listed, order)

    def at_order(self, order: int) -> Weights:
        return replace(self, order=order)

    @cached_property
    def corrections(self) -> sparse.csr_array:
        sites = self.sites
        shape = (sites.table.size, sites.table.size)
        return sparse.csr_array((self.listed, (sites.origins, sites.destinations)), shape)

    def _plain_products(self, vectors: Floats, curves: Sequence[int] = ()) -> Floats:
        """As ``products``, over the plain pairs, with each weight multiplied by some curves."""
        sites = self.sites
        factors = self.factors[..., None]
        sent = np.hstack([*(factors * vectors)[::-1]])  # (n, 2m)
        received = np.zeros(sent.shape)
        is_needed = sent.any(axis=0)
        if is_needed.any():
            sent = sent[:, is_needed]
            by_site = sites.by_site(sent)
            product = sites.by_zone(self.kernel.multiply(by_site, self.order, curves))
            if sites.curves_at_zero is not None:
                at_zero = self.kernel.of(sites.curves_at_zero)
                at_zero *= sites.curves_at_zero[list(curves)].prod()
                product += at_zero * (sites.by_zone(by_site) - sent)
            received[:, is_needed] = product
        return np.asarray(factors * np.stack(np.hsplit(received, 2)))

    def products(self, vectors: Floats) -> Floats:
        """For each zone at each end, the weighted sum of its partners' ``vectors``, (2, n, m)."""
        return self._plain_products(vectors) + off_diagonal_product(self.corrections, vectors)

    @property
    def _ones(self) -> Floats:
        return np.ones((*self.factors.shape, 1))

    def margins(self) -> Floats:
        return self.products(self._ones)[..., 0]

    def _listed_margins(self, values: Floats) -> Floats:
        """The weighted sums of (k, corrections), as (2, n, k)."""
        sums = np.zeros((*self.factors.shape, len(values)))
        for end, zones in enumerate((self.sites.origins, self.sites.destinations)):
            np.add.at(sums[end], zones, (self.listed * values).T)
        return sums

    def _curve_margins(self, x: Columns) -> Floats:
        """The plain sums of each regressor's curve, (2, n, k)."""
        sums = np.zeros(x.by_zone.shape)
        for k in x.curved:
            sums[..., k] = self._plain_products(self._ones, [x.curve_of[k]])[..., 0]
        return sums

    def _curve_gram(self, x: Columns) -> Floats:
        """The plain sums of the products of two curves, (k, k)."""
        gram = np.zeros((len(x.curve_of), len(x.curve_of)))
        # The total over the origins is the whole sum, so their products are enough.
        of_destinations = self._ones * np.array([0, 1])[:, None, None]
        for one, other in combinations_with_replacement(x.curved, 2):
            total = self._plain_products(of_destinations, x.curve_of[[one, other]].tolist()).sum()
            gram[one, other] = gram[other, one] = total
        return gram

    def moments(
        self, vectors: Floats, x: Columns, left: Columns | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The ``products`` with ones and then the vectors; D'WX; and X'WX.

        In the last, other columns with the same curves may stand on the ``left``.
        """
        left = left or x
        vectors = np.concatenate([self._ones, vectors], axis=2)
        both = self._plain_products(np.concatenate([vectors, x.by_zone], axis=2))
        products, of_partners = np.split(both, [vectors.shape[2]], axis=2)
        of_curves = self._curve_margins(x)
        x_margins = products[..., :1] * x.by_zone + of_partners + of_curves
        gram = cross_products(left.by_zone, x_margins) + cross_products(of_curves, x.by_zone)
        gram += self._curve_gram(x) + (self.listed * left.listed) @ x.listed.T
        products = products + off_diagonal_product(self.corrections, vectors)
        return products, x_margins + self._listed_margins(x.listed), gram

    def powers_by_zone(self, x: Columns) -> Floats:
        """Each zone's weighted sums of 1, x and x², side by side: (2, n, 1 + 2k)."""
        own = x.by_zone
        plain = self._plain_products(np.concatenate([self._ones, own, own**2], axis=2))
        totals, first, second = np.split(plain, [1, 1 + own.shape[2]], axis=2)
        # So far these are the sums of the partner's part of x. Add the curve, then the zone's part.
        for k in x.curved:
            curve = x.curve_of[k]
            with_curve = self._plain_products(np.dstack([self._ones, own[..., k]]), [curve])
            first[..., k] += with_curve[..., 0]
            second[..., k] += 2 * with_curve[..., 1]
            second[..., k] += self._plain_products(self._ones, [curve, curve])[..., 0]
        second += 2 * own * first + own**2 * totals
        first += own * totals
        listed = np.vstack([np.ones(len(self.listed)), x.listed, x.listed**2])
        return np.asarray(np.dstack([totals, first, second]) + self._listed_margins(listed))

    def refine(self, allowed: Floats) -> bool:
        """Refine the tree until no far pair errs by more than is ``allowed`` in any margin.

        Returns whether the tree changed.
        """
        sites = self.sites
        by_slot = np.full((2, sites.n_slots), np.inf)
        for end, live in enumerate(sites.table.live):
            np.fmin.at(by_slot[end], sites.slot[live], (allowed[end] / self.factors[end])[live])
        sent = sites.by_site(self.factors[::-1].T)
        return sites.tree.refine(self.kernel, self.order, sent, by_slot.T.reshape(sent.shape))
