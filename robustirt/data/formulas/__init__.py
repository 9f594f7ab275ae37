"""Design matrices from formulas, for person covariates and item properties."""
