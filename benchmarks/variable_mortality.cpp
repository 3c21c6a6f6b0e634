// The variable-mortality model for coexisting cohorts, as a TMB template to time Otolith against.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(catches);  // year by cohort
  DATA_IVECTOR(year);
  DATA_IVECTOR(cohort);
  DATA_IVECTOR(survey);
  DATA_VECTOR(log_index);
  PARAMETER(m);
  PARAMETER(log_tau);
  PARAMETER(log_sigma);
  PARAMETER_VECTOR(log_q);
  PARAMETER_VECTOR(log_initial);
  PARAMETER_VECTOR(deviation);

  matrix<Type> numbers(catches.rows(), catches.cols());
  for (int j = 0; j < numbers.cols(); j++) {
    numbers(0, j) = exp(log_initial(j) - m);
    for (int t = 1; t < numbers.rows(); t++)
      numbers(t, j) = (numbers(t - 1, j) - catches(t - 1, j)) * exp(-m - deviation(t - 1));
  }
  Type nll = -dnorm(deviation, Type(0), exp(log_tau), true).sum();
  for (int i = 0; i < log_index.size(); i++)
    nll -= dnorm(log_index(i), log_q(survey(i)) + log(numbers(year(i), cohort(i))), exp(log_sigma), true);
  return nll;
}
