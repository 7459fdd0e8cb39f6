"""Comparisons of models, selection among them, and tables of them."""
