"""Internal: files and frames in, checked responses out."""
