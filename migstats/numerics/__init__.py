"""Private kernels: arrays in, frozen dataclasses out. Nothing here knows a label.

The words that they share:

- A *cell* is one flow. A *term* is a set of axes, such as origin and year, whose every combination
  of values, or *level*, has an absorbed effect. A *layout* stands for those effects' dummies.
- Regressors are called *columns*, but are stored as rows: (regressors, cells). Their coefficients
  are *slopes*. A regressor less its projection on the effects is *net* of them.
- In formulas D holds the dummies, X the regressors, and the diagonal W the weights.
"""
