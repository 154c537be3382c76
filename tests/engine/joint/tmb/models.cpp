// Several small models, chosen by name, so that they are compiled once.
#include <TMB.hpp>
template <class Type>
Type objective_function<Type>::operator()() {
  using namespace density;
  DATA_STRING(model); DATA_VECTOR(y); DATA_VECTOR_INDICATOR(keep, y); DATA_VECTOR(x); DATA_IVECTOR(group);
  PARAMETER_VECTOR(theta); PARAMETER_ARRAY(u);
  vector<Type> flat = u.vec(), e = exp(theta);
  Type nll = 0;
  if (model == "walks") {  // three correlated random walks, seen with error; u is (series, time)
    matrix<Type> steps(3, 3);
    for (int i = 0; i < 3; i++)
      for (int j = 0; j < 3; j++) {
        steps(i, j) = e(1 + i) * e(1 + j);
        for (int k = 0; k < abs(i - j); k++) steps(i, j) *= tanh(theta(0));
      }
    MVNORM_t<Type> step(steps);
    for (int t = 3; t < y.size(); t += 3) nll += step(flat.segment(t, 3) - flat.segment(t - 3, 3));
    for (int i = 0; i < y.size(); i++) nll -= dnorm(y(i), flat(i), e(4 + i % 3), true);
  }
  if (model == "orange") {  // logistic growth, with a random asymptote for each tree
    vector<Type> top = theta(0) + e(4) * flat(group), mean = top / (Type(1) + exp((theta(1) - x) / theta(2)));
    nll = -dnorm(flat, Type(0), Type(1), true).sum() - dnorm(y, mean, e(3), true).sum();
  }
  if (model == "four_axes") {
    Type phi = tanh(theta(0));
    nll = AR1(phi, AR1(phi, AR1(phi, AR1(phi))))(u) - dpois(y, vector<Type>(exp(flat)), true).sum();
  }
  if (model == "claims") {
    nll = -dnorm(flat, Type(0), e(3), true).sum();
    for (int i = 0; i < y.size(); i++)
      nll -= dtweedie(y(i), exp(theta(0) + flat(group(i))), e(1), 1 + invlogit(theta(2)), true);
  }
  if (model == "counts") {  // negative binomial counts over an AR1
    nll = SCALE(AR1(tanh(theta(1))), e(2))(flat);
    vector<Type> mean = exp(theta(0) + flat(group));
    for (int i = 0; i < y.size(); i++) nll -= keep(i) * dnbinom2(y(i), mean(i), mean(i) + mean(i) * mean(i) / e(3), true);
    vector<Type> risk = exp(flat);
    ADREPORT(risk);
  }
  return nll;
}
