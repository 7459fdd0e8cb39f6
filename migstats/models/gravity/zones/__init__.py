"""The Poisson gravity model of every pair of zones, fitted without holding the pairs."""
