"""Integrals of a pattern's probability over ability, with their derivatives."""
