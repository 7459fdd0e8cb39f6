"""Closed systems of zones over time: projections and forecasts."""
