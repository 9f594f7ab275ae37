"""The plots, as functions of a fit."""
