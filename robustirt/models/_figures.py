"""The part of the results that draws: thin calls into `reporting`."""

from ._refitting import Refitting


class Figures(Refitting):
    pass
