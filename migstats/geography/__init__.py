"""Geometry, and tables of pairs."""
