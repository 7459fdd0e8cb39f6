"""Log-linear models of flow tables."""
