"""Integrals of a pattern's probability over ability, with their derivatives.

An `Integrator` holds the nodes. At given parameters it makes `Integrands`, which turn each block of
persons into one `Integral` for each term of the divergence. `BlockSums` combines those into psi, V
and K. The integrators are `_general` for any model, `_sum_score` for the fast path, and
`_conditional`. The variable of integration, z, is ability in latent SDs.
"""
