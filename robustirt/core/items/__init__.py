"""Item models: one class each, holding its probabilities, derivatives and parameters."""
