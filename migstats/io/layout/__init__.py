"""From a grid of cells to a long frame of flows.

1. Find the table: ``headers`` for one with a row for each pair, ``corner`` for a matrix.
2. Reduce it to ``Records``, one for each cell of flow: ``long`` or ``matrix``.
3. Read the figures, leave out the totals and build the frame: ``assembly``.

An *end* is 0 for the origin and 1 for the destination. A *side* of a matrix is 0 for its rows and
1 for its columns, and a *line* is a row or a column. A *stub* is a column of row labels.
"""
