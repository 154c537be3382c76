"""Weights for populations, and indices of inequality between them."""
