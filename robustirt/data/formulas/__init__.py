"""Design matrices from formulas, for person covariates and item properties.

As in patsy, a factor is one expression of a formula, such as ``center(age)``. Learning writes what
it takes from the fitted rows into its code, as in ``(age) - 41.5``. Plain code (see `is_plain`) can
be run from a stored file. Other code is probed, to see that it treats each row by itself.
Throughout, `own` holds the objects that a formula takes from the caller's namespace.
"""
