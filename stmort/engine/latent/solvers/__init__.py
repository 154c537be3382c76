"""Solvers for the curvature of the Laplace approximation.

With K the prior covariance of the log rates and W the diagonal of cell weights (minus the likelihood's second
derivatives), everything needed is in three objects:

    S = (K^-1 + W)^-1       the posterior covariance of the log rates
    P = W - W S W           the precision of the data, (K + W^-1)^-1
    log det (I + K W)       whose derivative is trace(P dK) + sum(diag(S) dW)

None needs K^-1, so K may be singular, and W may be zero where a cell is missing.
"""
