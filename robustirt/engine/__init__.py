"""Internal: the numerical engine. Arrays in, frozen dataclasses out, all in logits.

Parameters come in three forms (see `_parameters`): the solver's x, of length P; the natural
parameters, in which the integrals are differentiated; and the reported values.
"""
