"""Internal: the warnings of a fit that misleads, and the causes of one that is refused."""
