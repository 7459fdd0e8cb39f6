"""Errors, warnings, limits, option checks, progress and files."""
