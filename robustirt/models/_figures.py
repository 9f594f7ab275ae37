from ._analysis import Analysis
from . import _groups


class Figures(Analysis):
    def dif(self, groups, reference=None):
        return _groups.dif(self, groups, reference)

    def andersen_test(self, groups="median"):
        return _groups.andersen_test(self, groups)
