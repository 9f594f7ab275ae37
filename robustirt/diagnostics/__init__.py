"""Internal: influence, abilities, fit statistics, DIF and comparisons."""
