"""Values meet persons, steps and parameters by label if both sides have labels, or by position."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import MODELS, close, fitted, quietly, responses

from robustirt import RobustPCM, RobustRasch, datasets, load_json
from robustirt.exceptions import DataError, SpecificationError
from robustirt.simulation import Condition

EXAM = datasets.load("math_exam")
PERSONS = EXAM.persons.sort_values("nsolved")
SORTED = EXAM.responses.loc[PERSONS.index]
UNLABELLED = {
    "array": SORTED.to_numpy(),
    "rows": SORTED.to_numpy().tolist(),
    "columns": SORTED.to_dict("list"),
}


def person_outcomes(data, as_given):
    """A result that depends on each kind of value that comes with the persons."""
    weights = as_given(1 + 4 * (PERSONS["nsolved"] < 6))
    schools = as_given(pd.Series(np.arange(len(PERSONS)) // 20, PERSONS.index))
    groups = as_given(PERSONS["group"])
    model = RobustRasch(data)
    restored = pickle.loads(pickle.dumps(model.fit()))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": schools}}
    return np.hstack(
        [
            RobustRasch(data, freq_weights=weights).fit().params,
            RobustRasch(data, sampling_weights=weights).fit().params,
            model.fit(**clustered).bse,
            pickle.loads(pickle.dumps(model)).fit(**clustered).bse,
            model.fit().dif(groups)["difference"],
            restored.dif(groups)["difference"],
            RobustRasch(data, "conditional", 0).fit().andersen_test(groups).statistic,
        ]
    )


@pytest.fixture(scope="module")
def by_position():
    with quietly():
        return person_outcomes(SORTED, np.asarray)


@pytest.mark.parametrize("kind", UNLABELLED)
def test_responses_without_an_index_match_by_position(kind, by_position):
    with quietly():
        close(person_outcomes(UNLABELLED[kind], pd.Series), by_position, atol=1e-8)


@pytest.mark.parametrize("data", [SORTED, dict(SORTED.items())], ids=["frame", "series"])
def test_responses_with_an_index_match_by_label(data, by_position):
    with quietly():
        close(person_outcomes(data, pd.Series.sort_index), by_position, atol=1e-8)


def test_a_series_for_an_array_needs_its_length():
    with pytest.raises(DataError, match="one value for each of the 100 rows"):
        RobustRasch(EXAM.responses.to_numpy()[:100], freq_weights=PERSONS["nsolved"])


def test_anchors_match_steps_by_label():
    data = Condition(500, 6, model="pcm", n_categories=4).generate(0).responses
    fit = RobustPCM(data).fit()
    steps = fit.step_table()["difficulty"].iloc[:6]
    items = ["item1", "item2"]
    for anchors in (
        steps.iloc[::-1],
        steps.sample(frac=1, random_state=0).swaplevel(),
        {item: steps[item].iloc[::-1] for item in items},
        {item: steps[item].iloc[::-1].to_dict() for item in items},
        {item: steps[item].iloc[::-1].add_prefix("step") for item in items},
        {item: fit.params.filter(like=f"[{item},").iloc[::-1] for item in items},
        {item: steps[item].reset_index(drop=True) for item in items},
    ):
        found = RobustPCM(data, anchors=anchors).fit().step_table()["difficulty"]
        close(found.iloc[:6], steps, atol=1e-12)
    with pytest.raises(SpecificationError, match="steps count from 1"):
        RobustPCM(data, anchors=steps.rename({3: 2}, level="step"))
    with pytest.raises(SpecificationError, match="twice"):
        RobustRasch(responses("lsat7"), anchors=pd.Series([0.0, 1.0], ["Q1", "Q1"]))


def test_contrasts_and_covariances_match_parameters_by_label():
    fit = fitted("lsat7", "dpd")
    b, cov = fit.params, fit.cov_params()
    backwards = cov.iloc[::-1, ::-1]
    short = pd.Series({"latent_sd": 1, "b[Q2]": -2})
    whole = short.reindex(b.index[::-1], fill_value=0)
    row = whole[b.index].to_numpy()
    effect, variance = row @ b, row @ cov.to_numpy() @ row
    for contrast in (short, whole, whole.to_frame().T, [whole], pd.Series(row)):
        for cov_p in (None, backwards, cov.iloc[::-1], pd.DataFrame(cov.to_numpy())):
            test = fit.t_test(contrast, cov_p=cov_p)
            close([test.effect.item(), test.sd.item()], [effect, variance**0.5], rtol=1e-12)
            close(fit.wald_test(contrast, cov_p).statistic, effect**2 / variance, rtol=1e-10)
            close(fit.f_test(contrast, cov_p).fvalue, effect**2 / variance, rtol=1e-10)
            close(fit.cov_params(contrast, cov_p=cov_p), variance, rtol=1e-12)
    close(fit.cov_params(short, other=pd.Series({"b[Q1]": 1})), row @ cov["b[Q1]"], rtol=1e-12)
    pd.testing.assert_frame_equal(fit.cov_params(cov_p=backwards), cov)
    close(fit.model.score(b[::-1]), np.zeros(len(b)), atol=1e-3)
    close(fit.model.fit(b[::-1], maxiter=1).params, b, atol=1e-6)
    names = pd.Series(b.index.str.upper(), b.index)
    assert str(fit.summary(xname=names[::-1])) == str(fit.summary(xname=list(names)))
    for slip in (
        lambda: fit.t_test(short.rename({"b[Q2]": "Q2"})),
        lambda: fit.t_test(pd.concat([short, short])),
        lambda: fit.t_test(short, cov_p=cov.iloc[1:, 1:]),
    ):
        with pytest.raises(SpecificationError, match="labels of"):
            slip()


def test_values_and_invcov_match_constraints_by_label():
    fit = fitted("lsat7", "dpd")
    names = ["b[Q1]", "latent_sd"]
    rows = pd.DataFrame(np.eye(2), ["first", "second"], names)
    values = pd.Series({"second": 1.0, "first": -2.0})
    inverse = np.linalg.inv(fit.cov_params().loc[names, names])
    gap = fit.params[names].to_numpy() - [-2, 1]
    invcov = pd.DataFrame(inverse, rows.index, rows.index).iloc[::-1, ::-1]
    close(fit.wald_test((rows, values)).statistic, gap @ inverse @ gap, rtol=1e-10)
    close(fit.wald_test((rows, values), invcov=invcov).statistic, gap @ inverse @ gap, rtol=1e-10)
    with pytest.raises(SpecificationError, match="'third'"):
        fit.wald_test((rows, values.rename({"first": "third"})))


@pytest.mark.parametrize("model", ["pcm", "rsm", "gpcm"])
@pytest.mark.parametrize("used", [[2, 3, 4], [1, 3, 4], [1, 2, 3], [3, 4, 5]])
def test_probabilities_are_labelled_by_the_categories_in_use(model, used, tmp_path):
    codes = Condition(800, 6, model=model, n_categories=3).generate(0).responses
    data = codes.map(used.__getitem__)
    with quietly():
        fit = MODELS[model](data, "mmle", categories=[1, 2, 3, 4, 5]).fit()
    shares = fit.predict(which="prob")["item3"].mean()
    assert shares.index.tolist() == used
    close(shares, data["item3"].value_counts(normalize=True)[used], atol=0.04)
    fit.to_json(tmp_path / "fit.json")
    stored = load_json(tmp_path / "fit.json")
    for table in (
        stored.predict(0, which="prob"),
        stored.model.predict(fit.params, 0, which="prob"),
        fit.model.predict(fit.params, 0, which="prob"),
    ):
        assert table["item3"].columns.tolist() == used


def test_an_item_term_and_a_person_term_may_share_a_name():
    verbal = datasets.load("verbal_aggression")
    fit = RobustRasch.from_formula(
        "~ type",
        verbal.responses.assign(type=verbal.persons["gender"]),
        items=list(verbal.responses),
        item_formula="~ type",
        item_data=verbal.items.rename(columns={"btype": "type"}),
    ).fit()
    found = fit.wald_test_terms(combine_terms=["type"]).table
    of_items = fit.wald_test("type[T.scold] = 0, type[T.shout] = 0").statistic
    close(found.loc["type (items)", "statistic"], of_items, rtol=1e-10)
    close(found.loc["type (persons)", "statistic"], fit.tvalues["type[T.male]"] ** 2, rtol=1e-10)
    assert found.loc["type", "df_constraint"] == 3
