"""Bytes to a grid of cells, one module for each family of formats."""
