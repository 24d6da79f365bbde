"""`ols`, `logit`, `probit` and `poisson`, and the results that every regression shares."""
