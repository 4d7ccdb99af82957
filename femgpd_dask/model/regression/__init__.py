"""The regression step: the GPD, predictors, penalties, Newton and MCMC."""
