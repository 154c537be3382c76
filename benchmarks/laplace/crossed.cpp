// Counts with the random intercepts of two crossed factors, held in one vector.
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y); DATA_VECTOR(x); DATA_IVECTOR(first); DATA_IVECTOR(second);
  PARAMETER_VECTOR(beta); PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(u);
  int levels = u.size() / 2;
  vector<Type> one = u.head(levels), other = u.tail(levels);
  vector<Type> mean = exp(beta(0) + beta(1) * x + u(first) + u(second));
  Type prior = dnorm(one, Type(0), exp(log_sd(0)), true).sum() + dnorm(other, Type(0), exp(log_sd(1)), true).sum();
  return -prior - dpois(y, mean, true).sum();
}
