"""Internal: the statsmodels face. Import the models from `robustirt` itself."""
