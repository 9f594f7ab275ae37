import csv
import io

import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from support import fitted, responses

from robustirt import RobustRasch

NAMES = ["<script>a</script>", "50%_&#$x$", "=1+1", "a,b", "\\input{x}"]


def test_the_summary_states_what_was_done():
    fit = RobustRasch(responses("icar")).fit()
    assert isinstance(fit.summary(), Summary)
    for summary in (fit.summary(), fit.summary2()):
        text = " ".join(str(summary).split())
        for fact in (
            "logit P(correct) = D (theta - b), with D = 1.702",
            "Method: DPD",
            "0.292 (length rule)",
            "Converged: True",
            "No. Persons: 1509",
            "No. Items: 16",
            f"Effective Sample Size: {fit.effective_sample_size:.1f}",
            "16 rows without any response",
            f"b[reason.4] {fit.params.iloc[0]:.4f}",
            f"{1.702 * fit.params.iloc[0]:.4f}",
        ):
            assert fact in text
        assert "Likelihood" not in text
    assert "-12693.891" in str(fitted("icar").summary())


@pytest.mark.parametrize("kind", ["summary", "summary2", "comparison"])
def test_names_stay_text(kind):
    fit = RobustRasch(responses("lsat7").set_axis(NAMES, axis=1)).fit()
    summary = fit.compare().summary() if kind == "comparison" else getattr(fit, kind)(title="<b>&_")
    html, latex = summary.as_html(), summary.as_latex()
    assert "b[&lt;script&gt;a&lt;/script&gt;]" in html
    assert "<script>" not in html and "<b>" not in html
    assert r"b[50\%\_\&\#\$x\$]" in latex
    assert r"b[\textbackslash{}input\{x\}]" in latex
    assert "\ue000" not in html + latex
    assert "b[50%_&#$x$]" in summary.as_text()


def test_csv_keeps_names_whole_and_inert():
    fit = RobustRasch(responses("lsat7").set_axis(NAMES, axis=1)).fit()
    first = [row[0] for row in csv.reader(io.StringIO(fit.summary(xname=[*NAMES, "sd"]).as_csv()))]
    assert "a,b" in first and "'=1+1" in first


def test_summary_col():
    fits = [fitted("lsat7", "dpd"), fitted("lsat7")]
    table = summary_col(fits, info_dict={"AIC": lambda fit: f"{fit.aic:.0f}"}).tables[0]
    assert list(table.columns) == ["DPD", "MMLE"]
    assert table.loc["b[Q1]"].tolist() == [f"{fit.params.iloc[0]:.4f}" for fit in fits]
    assert table.loc["AIC"].tolist() == ["", f"{fits[1].aic:.0f}"]


def test_a_single_table_keeps_names_as_text():
    name = "<b>x</b> & 5%, y"
    fit = RobustRasch(responses("lsat7").rename(columns={"Q1": name})).fit()
    heading, table = fit.summary(title="<i>t</i>").tables
    for page in (table.as_html(), table._repr_html_(), fit.summary().as_html()):
        assert "b[&lt;b&gt;x&lt;/b&gt; &amp; 5%, y]" in page and "<b>" not in page
    assert "&lt;i&gt;t" in heading.as_html()
    assert r"x\textless{}/b\textgreater{} \& 5\%, y]" in table.as_latex_tabular()
    assert f'"b[{name}]",' in table.as_csv()
    assert name in table.as_text()


def test_disp_is_taken_as_in_statsmodels(capsys):
    model = RobustRasch(responses("lsat7"))
    iterations = model.fit(disp=0).fit_history["iteration"]
    assert capsys.readouterr().out == ""
    model.fit(disp=True)
    assert capsys.readouterr().out == f"Converged in {iterations} iterations.\n"
