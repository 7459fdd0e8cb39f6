"""The Poisson gravity model of every pair of zones, fitted without holding the pairs.

The mean flow from zone i to zone j is exp(x[i, j]'b + offset[i, j] + origin[i] + destination[j]).
The flows enter Poisson's likelihood only through sums over the positive ones. All else is a sum
over every pair. *Exact* sums are built a *tile* at a time, and one visit to every tile is a
*pass*. Where the terms allow it, a *tree* gives nearly the same sums in far less time.

The modules, in the order in which a fit uses them:

- ``reading`` and ``building`` check the input, and make the ``table`` of pairs and the ``terms``.
  ``levels`` finds the pairs from which the terms' coding is learnt.
- ``pair_sums`` is the interface of the sums, with their exact form. For that, ``tiles`` evaluates
  the terms on a tile, ``passes`` shares the tiles among workers, and ``sums`` has the jobs that
  they run. ``packing`` lets a pass skip the zones that take no part, and ``memory`` bounds what it
  holds.
- ``tree_sums`` is the other form. ``additive`` splits the terms, ``sites`` plants the tree,
  ``weights`` turns its products into moments, and ``spot_check`` compares these with exact ones.
- ``estimation`` runs the fit: ``identification``, a start, then ``newton``. Each step takes the
  ``moments`` and solves the ``effect_equations``, with a ``sketch`` or a ``tree_sketch`` of them as
  its preconditioner.
- ``covariance`` gives the standard errors. The meat of its ``clusters`` comes from exact
  ``scores``, or is a ``tree_meat``.
- ``model``, ``results`` and ``saved`` are as in every family.

Shapes are written with n for the zones, counted once in each period, and k for the regressors. An
*end* is 0 for the origin and 1 for the destination, and arrays by zone are (2, n) or (2, n, k). In
formulas X holds the regressors, D the dummies of the absorbed effects, and the diagonal W the mean
flows.
"""
