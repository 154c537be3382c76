// Counts on a grid, over a field that is AR1 along both axes.
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_ARRAY(y);
  PARAMETER(level); PARAMETER(log_sd); PARAMETER_VECTOR(persistence);
  PARAMETER_ARRAY(u);
  using namespace density;
  vector<Type> phi = tanh(persistence), mean = exp(level + u.vec());
  return SCALE(SEPARABLE(AR1(phi(1)), AR1(phi(0))), exp(log_sd))(u) - dpois(y.vec(), mean, true).sum();
}
