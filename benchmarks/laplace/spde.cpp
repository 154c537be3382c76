// Counts at scattered sites, over a Matern field on a triangular mesh.
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y); DATA_VECTOR(x);
  DATA_SPARSE_MATRIX(projection); DATA_SPARSE_MATRIX(c); DATA_SPARSE_MATRIX(g1); DATA_SPARSE_MATRIX(g2);
  PARAMETER_VECTOR(beta); PARAMETER(log_kappa); PARAMETER(log_tau);
  PARAMETER_VECTOR(u);
  Type kappa2 = exp(2 * log_kappa);
  Eigen::SparseMatrix<Type> precision = kappa2 * kappa2 * c + 2 * kappa2 * g1 + g2;
  vector<Type> at_sites = projection * u;
  vector<Type> mean = exp(beta(0) + beta(1) * x + at_sites);
  return density::SCALE(density::GMRF(precision), exp(-log_tau))(u) - dpois(y, mean, true).sum();
}
