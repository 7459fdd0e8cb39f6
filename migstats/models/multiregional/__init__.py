"""Rogers's multiregional life table and projection."""
