"""The private parts that tests of the numerical code need. Other tests use the public interface."""

from robustirt.estimation._correlations import correlations_and_influence
from robustirt.estimation._mixture import without_classes
from robustirt.models._questionnaire_results import whole_fit_of
from robustirt.results._results import fit_of


def data_of(model):
    return model._data


def prepared_of(model):
    return data_of(model).scales[0]


def equations_of(model):
    return data_of(model).estimators[0].equations()


def optimum_without_classes(model):
    return without_classes(data_of(model))


def solution_of(results):
    return fit_of(results).solution


def person_design_of(results):
    return fit_of(results).spec.person_design


def influence_on_correlations(results):
    return correlations_and_influence(whole_fit_of(results))[1]
