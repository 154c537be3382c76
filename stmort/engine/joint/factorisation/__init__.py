"""The symbolic half of a sparse Cholesky factorisation, done once on the host.

ordering     fill-reducing orders, as a level for each variable
elimination  the fronts that an order gives, their stages and their cost
schedule     the cheapest of those, as the index arrays that `stmort_kernels.cholesky` runs on
"""
