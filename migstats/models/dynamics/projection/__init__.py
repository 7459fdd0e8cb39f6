"""Dionne's provenance-destination projection."""
