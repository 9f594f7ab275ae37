"""Internal: the numerical engine. Arrays in, frozen dataclasses out, all in logits."""
