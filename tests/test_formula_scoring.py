"""Formulas score new persons exactly as they did the fitted ones, or refuse."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import (
    person_design_of,
    prepared_of,
)
from support import close, quietly

from robustirt import RobustRasch, load_json
from robustirt.exceptions import CalibrationFileError, DataError, DataWarning, SpecificationError

N = 240
ITEMS = [f"q{j}" for j in range(6)]
CUT, log = -3, np.log
SIZES = pd.Series(np.sin(np.arange(2 * N)))


def sample(seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(50, 10, N)
    ability = (x - 50) / 10 + rng.normal(0, 1.5, N)
    right = ability[:, None] - np.linspace(-1, 1, 6) > rng.logistic(size=(N, 6))
    return pd.DataFrame(1 * right, columns=ITEMS).assign(
        x=x,
        z=rng.random(N) + 0.1,
        age=x.round().astype(int),
        ms=(1.7e12 + 1e4 * x).astype("int64"),
        k=rng.integers(1, 4, N),
        g=rng.choice(list("abc"), N),
        flag=rng.random(N) < 0.5,
        edu=pd.Categorical.from_codes(
            rng.choice([0, 1, 3], N), ["low", "mid", "further", "high"], ordered=True
        ),
    )


FRAME = sample()
SHUFFLED = FRAME.sample(frac=1, random_state=1)


def model(formula, frame=FRAME, names=(), **options):
    environment = patsy.EvalEnvironment([dict(names), globals()])
    return RobustRasch.from_formula(
        f"~ {formula}", frame, items=ITEMS, method="mmle", eval_env=environment, **options
    )


def covariates(*args, **options):
    return prepared_of(model(*args, **options)).observations.covariates


def assert_as_fitted(calibration, fit, new):
    """On the design, as an EAP's quadrature varies in the 7th digit with who is scored."""
    fitted = prepared_of(fit.model).observations
    expected = fitted.covariates[fitted.index.get_indexer(new.index)]
    close(person_design_of(calibration).matrix(new), expected, atol=1e-12)
    close(calibration.abilities(new), fit.abilities().loc[new.index], atol=1e-5)


def everywhere(fit, folder):
    fit.to_json(folder / "a.json")
    return fit, load_json(folder / "a.json"), pickle.loads(pickle.dumps(fit))


PLAIN = [
    "C(k) * g + flag:z",
    "C(g, Sum):bs(x, 4)",
    "C(g, Treatment('b'), levels=['c', 'b', 'a']) + C(k, Poly)",
    "bs(x, 4, None, 2)",
    "bs(center(x), df=5, lower_bound=-60, upper_bound=60)",
    "center(bs(x, 4))",
    "cr(x, 4, constraints='center')",
    "cr(x, 3, lower_bound=40, upper_bound=55, constraints='center')",
    "cc(x, df=3, constraints='center')",
    "standardize(x, True, True, 1) + standardize(z, False) + scale(k, rescale=False)",
    "center(x=x) + I(center(x) ** 2)",
    "I(CUT**2 * z * np.pi) + log(x) + abs(x - 50)",
    "np.where(flag, x, 0) + np.clip(z, 0.3, 0.9) + I(~flag)",
    "C(k * 2) + I(age % 2) + np.square(z)",
]


@pytest.mark.parametrize("formula", PLAIN)
def test_the_columns_are_patsys_for_fitted_new_and_stored_use(formula, tmp_path):
    expected = patsy.dmatrix(formula, FRAME, return_type="dataframe").iloc[:, 1:]
    with quietly():  # a spline's end rests on few persons
        fit = model(formula).fit()
    assert list(fit.params.index[6:-1]) == list(expected)
    close(prepared_of(fit.model).observations.covariates, expected, atol=1e-11)
    for calibration in everywhere(fit, tmp_path):
        found = person_design_of(calibration).matrix(FRAME[20:3:-4])
        close(found, expected[20:3:-4], atol=1e-11)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(PLAIN), st.integers(0, 1000))
def test_frequency_weights_equal_repeated_rows(formula, seed):
    counts = np.random.default_rng(seed).integers(0, 4, N)
    repeated = FRAME.loc[FRAME.index.repeat(counts)].reset_index(drop=True)
    with quietly():
        found = covariates(formula, freq_weights=counts)
    close(found.repeat(counts, axis=0), patsy.dmatrix(formula, repeated)[:, 1:], atol=1e-10)


def test_frequency_weights_are_never_expanded():
    counts = np.where(FRAME["flag"], 3e12, 1e12)
    with quietly():
        found = covariates("center(z) + standardize(k) + bs(x, 4)", freq_weights=counts)
    close(np.average(found[:, :2], axis=0, weights=counts), [0, 0], atol=1e-12)
    close(np.average(found[:, 1] ** 2, weights=counts), 1, atol=1e-12)


def test_the_users_own_transform_learns_from_frequency_weights():
    class Share:
        total = 0

        def memorize_chunk(self, x):
            self.total += x.sum()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x / self.total

    names = {"share": patsy.stateful_transform(Share)}
    fit = model("share(x)", names=names, freq_weights="k").fit()
    found = person_design_of(fit).matrix(FRAME[:3])[:, 0]
    close(found, FRAME["x"][:3] / (FRAME["x"] @ FRAME["k"]), rtol=1e-12)


@pytest.mark.parametrize("level", ["mid", "further"])
def test_an_ordered_categorical_keeps_its_order(level, tmp_path):
    fit = model(f"I(edu >= {level!r})").fit()
    expected = model("above", FRAME.assign(above=FRAME["edu"] >= level)).fit().abilities()
    backwards = FRAME["edu"].cat.reorder_categories(["high", "further", "mid", "low"])
    for calibration in everywhere(fit, tmp_path):
        for edu in (FRAME["edu"], FRAME["edu"].astype(str), backwards):
            close(calibration.abilities(FRAME.assign(edu=edu)), expected, atol=1e-9)
        with pytest.raises(DataError, match="'none', which is not among the calibration's ordered"):
            calibration.abilities(FRAME.assign(edu="none"))


def test_a_level_that_nobody_has_gets_no_column():
    fit = model("edu").fit()
    assert list(fit.params.index[6:-1]) == ["edu[T.mid]", "edu[T.high]"]
    with pytest.raises(DataError, match="'further', which is not among"):
        fit.abilities(FRAME.assign(edu="further"))


def test_transforms_do_not_learn_from_rows_without_responses():
    frame = FRAME.astype(dict.fromkeys(ITEMS, float))
    frame.loc[:49, ITEMS] = np.nan
    x = FRAME["x"][50:]
    close(covariates("center(x)", frame)[50:, 0], x - x.mean(), atol=1e-12)


def test_a_categoricals_codes_are_the_fitted_ones():
    frame = FRAME.astype({"g": pd.CategoricalDtype(["c", "a", "b"])})
    fit = model("g.cat.codes", frame).fit()
    assert_as_fitted(fit, fit, FRAME[FRAME["g"] == "b"])


def trimmed(x):
    return np.maximum(x, x.mean() - 3.4 * x.std())


DEPENDENT = [
    "I(x > x.median())",
    "I(x - np.mean(x))",
    "x.rank()",
    "pd.qcut(x, 3)",
    "np.minimum(x, x.quantile(0.995))",
    "np.cumsum(z)",
    "I(x / (z @ z))",
    "I(x / np.matmul(z, z))",
    "x.groupby(g).transform('mean')",
    "g.astype('category').cat.codes",
    "I(z * len(z))",
    "np.maximum(x, x.mean() - 4 * x.std())",  # it clips nobody in the whole sample
    "trimmed(x)",  # nor does this, but it would in the lower half
]


@pytest.mark.parametrize("formula", DEPENDENT)
def test_a_term_that_depends_on_the_sample_warns_and_scores_nobody_new(formula, tmp_path):
    with pytest.warns(DataWarning, match="depends on who else"):
        fit = model(formula).fit()
    close(fit.abilities(FRAME), fit.abilities(), atol=1e-9)
    with pytest.raises(DataError, match="more than a person's own row"):
        fit.abilities(FRAME[FRAME["x"] > 55])
    with pytest.warns(DataWarning, match="will be refused"):
        stored = everywhere(fit, tmp_path)[1:]
    for calibration in stored:
        with pytest.raises(CalibrationFileError, match="cannot evaluate"):
            calibration.abilities(FRAME[:5])


def test_a_median_split_is_noticed_in_every_sample():
    for seed in range(20):
        with pytest.warns(DataWarning, match="depends on who else"):
            model("I(x > x.median())", sample(seed))


def test_a_function_that_shows_its_dependence_later_is_refused_then():
    state = {"unit": 1}

    def rescaled(x):
        return x / 100 if x.max() > 500 else x / state["unit"]

    fit = model("rescaled(x)", names={"rescaled": rescaled}).fit()
    assert_as_fitted(fit, fit, FRAME[:3])
    with pytest.raises(DataError, match="own row"):
        fit.abilities(FRAME[:3].assign(x=[40, 50, 999]))
    state["unit"] = 2
    with pytest.raises(DataError, match="own row"):
        fit.abilities(FRAME[:3])


def test_new_persons_must_keep_their_values_among_the_fitted_ones():
    def floored(x):
        return x.where(x > 0, x.max())

    fit = model("floored(x)", names={"floored": floored}).fit()
    with pytest.raises(DataError, match="own row"):
        fit.abilities(FRAME[:2].assign(x=[-1, 40]))


@pytest.mark.parametrize(
    "formula",
    [
        "pd.cut(x, [0, 45, 55, 100])",
        "g.map({'a': 1, 'b': 5, 'c': 2})",
        "age.map(SIZES)",
        "SIZES[age].values",
        "k.astype(str)",
        "np.max([x, 80 * z, np.zeros(len(x))], axis=0)",
        "np.squeeze(x.to_numpy())",
        "x.apply(lambda value: value**2)",
        "I(x - FRAME.x.mean())",
    ],
)
def test_other_code_that_goes_row_by_row_scores_new_persons(formula):
    fit = model(formula, SHUFFLED).fit()
    assert_as_fitted(fit, fit, SHUFFLED[5:9].astype({"k": float}))


@pytest.mark.parametrize(
    "formula", ["{}", "I({} * z)", "center({})", "np.where(flag, {}, 0)", "g:np.log({})"]
)
@pytest.mark.parametrize("outside", ["series", "other.x", "other['x']", "array"])
def test_values_from_outside_meet_their_own_persons(formula, outside):
    frame = SHUFFLED.assign(z=SHUFFLED["z"].mask(SHUFFLED.index < 3))
    names = {"series": FRAME["x"], "other": FRAME, "array": frame["x"].to_numpy()}
    with quietly():
        found = covariates(formula.format(outside), frame, names)
        close(found, covariates(formula.format("x"), frame), atol=1e-12, nan=True)


def test_values_from_outside_with_a_subset_a_table_and_items():
    names = {"v": FRAME["x"], "table": FRAME[["x", "z"]]}
    older = SHUFFLED["x"] > 45
    close(covariates("v", SHUFFLED, names, subset=older)[:, 0], SHUFFLED["x"][older])
    close(covariates("table", SHUFFLED, names), SHUFFLED[["x", "z"]])
    load = pd.Series([0.0, 1, 4, 9, 16, 25], ITEMS)
    options = {"item_formula": "~ I(load * w)", "item_data": pd.DataFrame({"w": 2}, ITEMS)}
    lltm = model("1", names={"load": load[::-1]}, **options)
    close(lltm._spec.item_design.matrix[:, 1], 2 * load)


def test_new_persons_bring_outside_values_as_a_column(tmp_path):
    fit = model("I(v * z)", names={"v": FRAME["x"]}).fit()
    for calibration in everywhere(fit, tmp_path):
        with pytest.raises(DataError, match="needs the columns 'v'"):
            calibration.abilities(sample(1))
        close(calibration.abilities(FRAME.assign(v=FRAME["x"])), fit.abilities(), atol=1e-9)


@pytest.mark.parametrize("formula", ["times(z)", "hidden(z)", "z.where(flag, v)", "I(z * short)"])
def test_outside_values_that_cannot_be_matched_are_refused(formula):
    v = FRAME["x"]
    names = {"v": v, "short": v[5:], "times": lambda z: z * v, "hidden": lambda z: v}
    with pytest.raises(DataError, match="match"):
        model(formula, SHUFFLED, names)


def test_the_users_names_do_not_pass_for_standard_ones(tmp_path):
    fit = model("abs(x)", names={"abs": lambda x: x**2}).fit()
    close(fit.params, model("I(x**2)").fit().params, atol=1e-12)
    with pytest.warns(DataWarning, match="will be refused"):
        fit.to_json(tmp_path / "a.json")
    close(covariates("scale(scale)", FRAME.assign(scale=FRAME["x"])), covariates("scale(x)"))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "float16", "float32"])
def test_narrow_numbers_do_not_overflow(dtype, tmp_path):
    formula, narrow = "I(age**3) + I(age - 60) + np.log(age + age + age)", {"age": dtype}
    age = FRAME["age"].to_numpy(float)
    with quietly():
        found, fit = covariates(formula, FRAME.astype(narrow)), model(formula).fit()
    close(found, np.column_stack([age**3, age - 60, np.log(3 * age)]), rtol=1e-14)
    for calibration in everywhere(fit, tmp_path):
        close(calibration.abilities(FRAME.astype(narrow)), fit.abilities(), atol=1e-9)


@pytest.mark.parametrize(
    "formula", ["I(ms**2)", "I(ms * ms)", "np.square(ms)", "np.power(ms, 2)", "I(1 / ms**-2)"]
)
def test_wide_integers_do_not_overflow(formula):
    close(covariates(formula)[:, 0], FRAME["ms"].astype(float) ** 2, rtol=1e-14)


@pytest.mark.parametrize("formula", ["standardize(ms)", "center(ms)"])
def test_a_stored_transform_keeps_every_digit(formula, tmp_path):
    fit = model(formula).fit()
    expected = prepared_of(fit.model).observations.covariates
    assert abs(expected.mean()) < 1e-8 * expected.std()
    for calibration in everywhere(fit, tmp_path):
        assert np.array_equal(person_design_of(calibration).matrix(FRAME), expected)


def test_new_columns_take_the_fitted_types(tmp_path):
    fit = model("x + I(k == 2) + I(~flag) + I(g == 'a')").fit()
    new = FRAME[:9]
    for calibration in everywhere(fit, tmp_path):
        for types in (object, str, "category", {"flag": int, "k": float}):
            changed = new.drop(columns=ITEMS).astype(types).join(new[ITEMS])
            assert_as_fitted(calibration, fit, changed)
        for name, value in (("x", "n.a."), ("k", "two"), ("flag", "maybe"), ("g", 1)):
            with pytest.raises(DataError, match=f"Column '{name}' held .* holds {value!r}"):
                calibration.abilities(new.assign(**{name: value}))


def test_a_fraction_in_a_column_of_integers_is_kept():
    design = model("age")._spec.person_design
    close(design.matrix(pd.DataFrame({"age": [40.5, 41]}))[:, 0], [40.5, 41])


def test_what_new_persons_cannot_be_scored_on():
    with quietly():
        fit = model("bs(x, 4) + center(np.log(z)) + g").fit()
    for change, message in (
        ({"x": 500}, r"bs\(\) is defined from .* meets 500"),
        ({"z": 0}, "infinite"),
        ({"g": "d"}, "'d', which is not among"),
    ):
        with pytest.raises(DataError, match=message):
            fit.abilities(FRAME[:2].assign(**change))
    with pytest.warns(DataWarning, match="missing in 1 row"):
        found = fit.abilities(FRAME[:2].assign(z=[-1, FRAME["z"][1]]))
    assert found.iloc[0].isna().all()
    close(found.iloc[1], fit.abilities().iloc[1], atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("center(np.log(z - 0.3))", DataError, "NaN or infinite in"),
        ("bs(1 / (k - 1), 4)", DataError, "NaN or infinite in"),
        ("center(g)", DataError, "must hold numbers"),
        ("standardize(0 * x)", DataError, "does not vary"),
        ("I(1 / (k - 1))", DataError, "infinite"),
        ("bs(x, 4, lower_bound=45)", DataError, "defined from 45"),
        ("bs(x, 2)", SpecificationError, "too small"),
        ("bs(x)", SpecificationError, "df or knots"),
        ("np.log(g)", SpecificationError, "Cannot evaluate"),
        ("I(x.mean())", SpecificationError, "shape"),
        ("x.sort_values()", SpecificationError, "other labels"),
        ("C(g, Treatment('d'))", SpecificationError, "Cannot evaluate"),
        ("C(g, levels=['a', 'b'])", DataError, "'c', which is not among"),
        ("I(x + 9**9**9)", SpecificationError, "Overflow"),
    ],
)
def test_a_formula_that_cannot_be_evaluated_says_why(formula, error, message):
    with pytest.raises(error, match=message):
        model(formula)


def test_a_word_among_numbers_does_not_silently_make_categories():
    band = (FRAME.index % 12).astype(str).where(FRAME.index % 13 > 0, "n.a.")
    with pytest.warns(DataWarning, match="'n.a.' among numbers"):
        model("band", FRAME.assign(band=band))
    assert covariates("C(band)", FRAME.assign(band=band)).shape == (N, 12)


@pytest.mark.parametrize("kind", ["freq_weights", "sampling_weights"])
def test_a_row_with_a_weight_of_0_is_scored_as_a_new_person(kind):
    weights = {kind: 1 * (FRAME.index >= 10)}
    fit, rest = model("center(x) + g", **weights).fit(), model("center(x) + g", FRAME[10:]).fit()
    assert "10 rows with a weight of 0" in " ".join(fit.notes)
    close(fit.params, rest.params, atol=1e-9)
    close(fit.abilities(), rest.abilities(FRAME), atol=1e-8)

    odd = FRAME.copy()
    odd.loc[0, "g"], odd.loc[1, "x"], odd.loc[2, "z"] = "d", 500, 0
    with pytest.warns(DataWarning, match="no value for 3 rows with a weight of 0"):
        fit = model("bs(x, 1, degree=1) + g + np.log(z)", odd, **weights).fit()
    assert list(np.flatnonzero(fit.abilities()["theta"].isna())) == [0, 1, 2]
    assert "missing covariate" not in " ".join(fit.notes)
