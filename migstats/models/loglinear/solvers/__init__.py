"""The ways of fitting a log-linear model, from closed forms to Newton's method."""
