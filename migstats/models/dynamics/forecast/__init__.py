"""Forecasts in which push and pull return towards their long-run levels."""
