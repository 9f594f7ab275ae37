"""Internal: a user's file in, responses and properties out."""
