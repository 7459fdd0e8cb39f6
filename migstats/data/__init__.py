"""The flow table, its axes, populations, option checks, messages and limits."""
