"""Excess deaths: what happened, set against the draws of a baseline that saw only earlier years."""
