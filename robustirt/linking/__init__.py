"""Internal: calibrations from published tables, and the link between two calibrations."""
