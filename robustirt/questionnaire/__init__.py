"""Internal: several scales of the same persons, calibrated together."""
