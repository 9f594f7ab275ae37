"""Internal: from a specification and persons to estimates, and the one path for refits."""
