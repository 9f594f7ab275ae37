"""Internal: the versioned state behind to_json and pickling."""
