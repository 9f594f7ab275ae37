"""Internal: the model classes, with statsmodels' interface."""
