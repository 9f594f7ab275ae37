"""Which column is what: the ID, the items, their codes and key, and the covariates."""
