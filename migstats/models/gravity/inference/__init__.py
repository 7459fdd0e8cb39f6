"""Errors and tests of gravity models."""
