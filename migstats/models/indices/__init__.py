"""Indices that describe flows before any model."""
