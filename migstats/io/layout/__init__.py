"""From a grid of cells to a long frame of flows."""
