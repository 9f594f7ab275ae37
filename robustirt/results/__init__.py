"""Internal: the results class, and a file for each thing that it computes."""
