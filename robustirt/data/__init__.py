"""Internal: frames in, checked responses out."""
