"""A closed system of zones over time: what was observed, its paths and their back-test."""
