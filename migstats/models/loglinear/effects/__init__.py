"""The effects of a log-linear model, and what is read from them."""
