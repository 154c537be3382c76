"""Parameters, the optimiser, the Laplace layer and its solvers, and the propagator."""
