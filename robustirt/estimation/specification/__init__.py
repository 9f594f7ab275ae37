"""Internal: what a model is before it meets persons, and the registries of models and methods."""
