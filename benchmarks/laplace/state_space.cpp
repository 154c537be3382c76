// Theta-logistic growth of a log abundance, observed with normal error.
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER(log_rate); PARAMETER(log_shape); PARAMETER(log_capacity);
  PARAMETER(log_process_sd); PARAMETER(log_error_sd);
  PARAMETER_VECTOR(u);
  int n = u.size();
  vector<Type> before = u.head(n - 1), after = u.tail(n - 1);
  vector<Type> crowding = exp(exp(log_shape) * (before - log_capacity));
  vector<Type> expected = before + exp(log_rate) * (Type(1) - crowding);
  return -dnorm(after, expected, exp(log_process_sd), true).sum() - dnorm(y, u, exp(log_error_sd), true).sum();
}
