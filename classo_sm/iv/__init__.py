"""`iv`: a linear model with endogenous targets."""
