"""The Laplace layer for log rates that are a sum of Gaussian effects over location, age and year."""
