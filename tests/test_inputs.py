"""What users' frames and arrays look like, and what each must get."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import close, fitted, quietly, responses

from robustirt import Robust2PL, RobustPCM, RobustRasch
from robustirt.exceptions import (
    DataError,
    DataWarning,
    ExtremeScoreWarning,
    IdentificationError,
    ItemWarning,
    LinkingWarning,
    SpecificationError,
)
from robustirt.simulation import Condition, StraightLining

METHODS = ["dpd", "gamma", "mmle", "normalized", "conditional", "weighted"]


def same_fit(first, second, atol=1e-7):
    close(first.params, second.params, atol=atol)
    close(first.bse, second.bse, atol=atol)
    assert first.nobs == second.nobs
    close(
        [first.tuning, first.effective_sample_size],
        [second.tuning, second.effective_sample_size],
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.astype("float32"),
        lambda frame: frame.astype("Int64"),
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.astype("boolean"),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype("Int8").astype("string"),
        lambda frame: frame.astype(object).where(frame.notna(), None),
        lambda frame: frame.astype("boolean").astype(object),
        lambda frame: frame.astype({"reason.4": "Int64", "rotate.8": object}),
        lambda frame: frame.to_numpy(),
        lambda frame: np.ascontiguousarray(frame),
        lambda frame: np.ma.masked_equal(frame.fillna(9).to_numpy(int), 9),
        lambda frame: frame.to_numpy().tolist(),
    ],
)
def test_every_dtype_gives_the_same_fit(convert):
    same_fit(RobustRasch(convert(responses("icar")), D=1).fit(), fitted("icar", "dpd"))


@pytest.mark.parametrize("dtype", [bool, "uint8", "int8", "int64"])
def test_complete_dtypes_too_and_the_input_is_left_alone(dtype):
    data = responses("lsat7").astype(dtype)
    data["Q1"] = (1 - data["Q1"]).astype(dtype)
    array, before = data.to_numpy(), data.copy()
    for given, item in [(data, "Q1"), (array, "item1")]:
        same_fit(RobustRasch(given, D=1, reverse=[item]).fit(), fitted("lsat7", "dpd"))
    pd.testing.assert_frame_equal(data, before)
    close(array, before)


def test_declared_labels():
    data = responses("lsat7").map({0: "no", 1: "yes"}.get)
    fit = RobustRasch(data, D=1, categories=["no", "yes"]).fit()
    same_fit(fit, fitted("lsat7", "dpd"))
    close(fit.abilities(data[:3]), fit.abilities()[:3], atol=1e-7)


def test_empty_rows_keep_their_place():
    data = responses("icar").set_axis([f"p{i}" for i in range(1525)][::-1])
    fit = RobustRasch(data, D=1).fit()
    assert fit.nobs == 1509
    for output in (
        fit.weights,
        fit.abilities()["se"],
        fit.get_influence().norm,
        fit.predict().iloc[:, 0],
    ):
        assert output.isna().equals(data.isna().all(axis=1))


def test_zero_and_perfect_scores_are_kept():
    fit, extreme = fitted("math_exam", "dpd"), responses("math_exam").sum(axis=1).isin([0, 13])
    assert fit.nobs == 729 and extreme.sum() > 30
    for method in ("eap", "wle"):
        assert np.isfinite(fit.abilities(method=method)).all(axis=None)


@pytest.mark.parametrize(("category", "name"), [(0, "zero"), (1, "perfect")])
@pytest.mark.parametrize("method", ["dpd", "mmle"])
def test_an_excess_of_them_names_the_remedy(method, category, name):
    data = Condition(1000, 30, StraightLining(0.1, category)).generate(0)
    with pytest.warns(ExtremeScoreWarning, match=f"{name} score.*method='conditional'"):
        distorted = RobustRasch(data.responses, method).fit()
    with pytest.warns(ExtremeScoreWarning, match="difficulties ignore them, but.*latent SD"):
        remedy = RobustRasch(data.responses, "conditional").fit()
    errors = [
        ((fit.difficulty - data.items["difficulty"]) ** 2).mean() ** 0.5
        for fit in (distorted, remedy)
    ]
    assert errors[1] < 0.1 < 0.25 < errors[0]


@pytest.mark.parametrize("method", METHODS)
def test_items_with_one_value_or_none(method):
    data = responses("math_exam").astype(float)
    data.insert(2, "easy", 1.0)
    data.insert(5, "unseen", np.nan)
    with pytest.warns(ItemWarning, match="'easy', 'unseen'"):
        fit = RobustRasch(data, method, D=1).fit()
    same_fit(fit, fitted("math_exam", method))
    for table in (
        fit.item_table()["se"],
        fit.difficulty,
        fit.item_fit()["infit"],
        fit.predict().iloc[0],
    ):
        assert list(table.index[table.isna()]) == ["easy", "unseen"]
    assert np.isfinite(fit.t_test("b[quad] = 0").pvalue)
    assert "13 of 15" in str(fit.summary())
    close(fit.abilities(data[:5]), fit.abilities()[:5], atol=1e-7)


def test_a_rare_answer_far_down_a_long_file_is_seen():
    data = Condition(9000, 6).generate(0).responses.assign(rare=0)
    data.loc[[4443], "rare"] = 1
    with quietly():
        assert RobustRasch(data, "mmle").fit().difficulty["rare"] > 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d + 1, r"'Q1' holds 2.*subtracting 1"),
        (
            lambda d: d.assign(Q3=d["Q3"].mask(d.index == 7, 9)),
            r"'Q3' holds 9.*replace\(9, np.nan\)",
        ),
        (lambda d: d.assign(Q3=d["Q3"].mask(d.index == 7, 99)).astype(float), "'Q3' holds 99.0"),
        (lambda d: d.assign(Q3=d["Q3"].mask(d.index == 7, -1)), r"'Q3' holds -1.*missing"),
        (
            lambda d: d.astype(float).assign(Q3=d["Q3"].mask(d.index == 7, -1) * 1.0),
            "'Q3' holds -1",
        ),
        (lambda d: d.assign(Q3=d["Q3"].mask(d.index == 7, 256)), "'Q3' holds 256"),
        (lambda d: d.astype(float).replace(0, 0.5), "holds 0.5"),
        (lambda d: d.astype(float).replace(0, np.inf), "holds inf"),
        (lambda d: d.assign(id=range(1000)), "'id' holds.*select only the item columns"),
        (lambda d: d.assign(name="x"), "'name' holds 'x'"),
        (lambda d: d.assign(total=d.sum(axis=1)), "'total' holds.*total score"),
        (lambda d: d.set_axis(["a", "b", "a", 1, "1"], axis=1), "Duplicate item names: 'a', '1'"),
        (lambda d: d["Q1"], "row per person"),
        (lambda d: "file.csv", "read_responses"),
        (lambda d: d[:0], "empty"),
        (lambda d: [[0, 1], [1]], "differ in length"),
    ],
)
def test_what_is_not_a_response_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        RobustRasch(change(responses("lsat7")))


@pytest.mark.parametrize("n_persons", [500, 20_000])
def test_a_miskeyed_item_is_named(n_persons):
    data = Condition(n_persons, 10, missing=0.2).generate(0).responses
    with pytest.warns(ItemWarning, match="Item 'item4' has a negative item-rest"):
        RobustRasch(data.assign(item4=1 - data["item4"]))


def test_booklets_that_share_no_item():
    data = responses("math_exam").astype(float)
    data.iloc[::2, :6] = data.iloc[1::2, 6:] = np.nan
    with pytest.warns(
        LinkingWarning, match=r"2 blocks.*\['quad'.*\['payflow'.*same ability distribution"
    ):
        assert RobustRasch(data).fit().converged
    with pytest.raises(IdentificationError, match="cannot link"):
        RobustRasch(data, "conditional")
    assert RobustRasch(data, "conditional", anchors={"quad": 0, "hesse": -1}).fit().converged


def test_too_few_items_or_persons():
    data = responses("math_exam")
    with pytest.raises(IdentificationError, match="at least 2 items"):
        RobustRasch(data[["quad"]])
    with pytest.raises(IdentificationError, match="at least 3 items"):
        Robust2PL(data[["quad", "deriv"]])
    with quietly(), pytest.raises(IdentificationError, match="Too few persons"):
        RobustRasch(data[:4])
    with pytest.warns(DataWarning, match="Only 25 persons"):
        RobustRasch(data[:25])
    one_each = data.where(np.arange(729)[:, None] % 13 == np.arange(13))
    with pytest.raises(IdentificationError, match="Nobody answered two items"):
        RobustRasch(one_each)


@pytest.mark.parametrize("nodes", [None, 21])
@pytest.mark.parametrize("method", METHODS)
def test_guttman_data_are_refused(method, nodes):
    data = (np.arange(300)[:, None] % 7 > np.arange(6)).astype(int)
    with pytest.raises(IdentificationError, match="Guttman"):
        RobustRasch(data, method, nodes=nodes).fit()


@pytest.mark.parametrize("tuning", [0, None, "auto"])
def test_a_latent_sd_of_zero_is_refused(tuning):
    data = np.random.default_rng(0).permuted(np.arange(400)[:, None] % 3 + 2 > np.arange(6), axis=1)
    with quietly(), pytest.raises(IdentificationError, match="estimated at zero.*latent_sd="):
        RobustRasch(data, tuning=tuning).fit()
    with quietly():
        assert RobustRasch(data, tuning=tuning, latent_sd=1).fit().converged


@pytest.mark.parametrize("method", ["normalized", "conditional"])
def test_weights_that_collapse_on_one_person_are_refused(method):
    with quietly():
        data = Condition(50, 200).generate(0).responses
        with pytest.raises(IdentificationError, match="one or two persons.*Lower the tuning"):
            RobustRasch(data, method).fit()
        assert RobustRasch(data, method, "auto").fit().effective_sample_size > 30


def test_too_high_a_tuning_is_not_passed_off_as_a_result():
    with pytest.warns(DataWarning, match="effective sample of"):
        RobustRasch(Condition(500, 60).generate(0).responses, "dpd", 0.6).fit()


@pytest.mark.parametrize("method", METHODS)
def test_frequency_weights_equal_repeated_rows(method):
    data = responses("icar")[:400]
    counts = np.random.default_rng(0).integers(0, 4, 400)
    rows, groups = np.repeat(np.arange(400), counts), np.arange(400) % 30
    weighted, repeated = (
        RobustRasch(data, method, freq_weights=counts),
        RobustRasch(data.iloc[rows], method),
    )
    first, second = weighted.fit(), repeated.fit()
    same_fit(first, second)
    for table in ("item_table", "item_fit", "reliability", "model_fit"):
        with quietly():
            close(getattr(first, table)(), getattr(second, table)(), atol=1e-5, nan=True)
    clustered = [
        m.fit(cov_type="cluster", cov_kwds={"groups": g})
        for m, g in [(weighted, groups), (repeated, groups[rows])]
    ]
    same_fit(*clustered)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore::robustirt.exceptions.ExtremeScoreWarning")
def test_sampling_weights_have_no_scale(method):
    data, weights = responses("math_exam"), np.random.default_rng(0).integers(1, 5, 729)
    first, second = (
        RobustRasch(data, method, sampling_weights=k * weights).fit() for k in (1, 1e-4)
    )
    same_fit(first, second)
    counted = RobustRasch(data, method, freq_weights=weights).fit()
    close(first.params, counted.params, atol=1e-7)
    assert first.nobs == 729 and (first.bse > 1.4 * counted.bse).all()


def test_sampling_weights_enter_the_meat_squared():
    model = RobustRasch(responses("math_exam"), sampling_weights=np.arange(729) % 4 + 0.5)
    fit = model.fit()
    influence = model.score_obs(fit.params) @ np.linalg.inv(model.hessian(fit.params)).T
    close(fit.cov_params(), influence.T @ influence, atol=1e-8)


@pytest.mark.parametrize("name", ["freq_weights", "sampling_weights"])
@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, "x"])
def test_bad_weights_are_refused(name, bad):
    with pytest.raises(DataError, match=f"{name} holds .* in row 2"):
        RobustRasch(responses("lsat6"), **{name: [1, 1, bad] + [1] * 997})


def test_weights_must_line_up_and_count():
    data = responses("lsat6")
    with pytest.raises(DataError, match="use sampling_weights"):
        RobustRasch(data, freq_weights=np.full(1000, 0.5))
    with pytest.raises(DataError, match="index of freq_weights"):
        RobustRasch(data, freq_weights=pd.Series(1, range(1, 1001)))
    with quietly(), pytest.raises(IdentificationError):
        RobustRasch(data, sampling_weights=np.zeros(1000))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "DPD"},
        {"tuning": 1.5},
        {"tuning": "best"},
        {"tuning": True},
        {"tuning": np.nan},
        {"tuning": 0.3, "method": "mmle"},
        {"tuning": "auto", "method": "weighted"},
        {"latent_sd": 0},
        {"D": -1},
        {"nodes": 2.5},
        {"anchors": {"Q9": 0}},
        {"anchors": [0, 1]},
        {"reverse": ["Q9"]},
        {"categories": [0, 1, 2]},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(SpecificationError, match=next(iter(options))):
        RobustRasch(responses("lsat6"), **options)


def test_warnings_point_at_the_users_line():
    with pytest.warns(ItemWarning) as caught:
        RobustRasch(responses("lsat6").assign(easy=1))
    assert caught[0].filename == __file__


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's address-space limit")
def test_input_past_the_limits_is_refused_under_a_memory_cap():
    script = """
import resource, numpy as np, pandas as pd, robustirt
from robustirt import RobustRasch, RobustGPCM
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 250 * 2**20,) * 2)
n = np.arange(500_000)
for build in (
    lambda: RobustRasch(np.broadcast_to(np.int8(1), (30_000_000, 100))),
    lambda: RobustRasch(np.broadcast_to(np.int8(1), (100_000, 7_000))),
    lambda: RobustRasch.from_long(pd.DataFrame({"id": n, "item": n % 5000, "resp": n % 2})),
    lambda: RobustGPCM((n[:100, None] + n[:2000]) % 5),
):
    try:
        build()
    except robustirt.exceptions.DataError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    lines = done.stdout.splitlines()
    assert len(lines) == 4 and all("limit" in line for line in lines)


def test_an_ordered_bipolar_scale_is_fitted_in_its_order():
    codes = Condition(300, 5, model="pcm", n_categories=5).generate(0).responses
    bipolar = (codes - 2).astype(pd.CategoricalDtype(range(-2, 3), ordered=True))
    assert RobustPCM(bipolar, "mmle").fit().params.equals(RobustPCM(codes, "mmle").fit().params)
