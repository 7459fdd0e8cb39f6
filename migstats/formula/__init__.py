"""Formulas: parsing, evaluation, and what is remembered from the fitted rows."""
