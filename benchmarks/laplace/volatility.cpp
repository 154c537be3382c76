// Three correlated series of returns, each with an AR1 log variance.
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(y);
  PARAMETER_VECTOR(level); PARAMETER_VECTOR(persistence); PARAMETER_VECTOR(log_sd); PARAMETER_VECTOR(angles);
  PARAMETER_MATRIX(u);
  vector<Type> phi = tanh(persistence), sd = exp(log_sd);
  density::UNSTRUCTURED_CORR_t<Type> correlated(angles);
  Type nll = 0;
  for (int t = 0; t < y.rows(); t++) {
    vector<Type> standard(y.cols());
    for (int j = 0; j < y.cols(); j++) {
      if (t == 0) nll -= dnorm(u(t, j), Type(0), sd(j) / sqrt(1 - phi(j) * phi(j)), true);
      else nll -= dnorm(u(t, j), phi(j) * u(t - 1, j), sd(j), true);
      Type log_scale = (level(j) + u(t, j)) / 2;
      standard(j) = y(t, j) * exp(-log_scale);
      nll += log_scale;
    }
    nll += correlated(standard);
  }
  return nll;
}
