"""LeSage and Pace's model, in which each flow depends on the flows of neighbouring zones."""
