"""Flows that were never observed, estimated from stocks or from net totals."""
