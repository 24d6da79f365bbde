"""Average effects by group, against each group's own fit and against differences of means."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
F = "y ~ yes | z1 + z2 + z3 + g"


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"estimand": "att", "weights": "w"}])
def test_each_row_is_its_groups_own_fit(options, panel):
    res = classo.ate(F, panel, by="h", subset="z6 > -2", **options)
    own = [classo.ate(F, panel[(panel.h == h) & (panel.z6 > -2)], **options) for h in "uvw"]
    assert list(res.params.index) == ["yes:h[u]", "yes:h[v]", "yes:h[w]"]
    assert_allclose(res.conf_int(), pd.concat([x.conf_int() for x in own]))
    assert (res.cov_params().iloc[0, 1] != 0) == ("cluster" in options)


def test_a_trial_gives_the_regression_with_an_interaction(panel):
    res = classo.ate("y ~ yes", panel, by="h")
    theirs = smf.ols("y ~ 0 + h + h:yes", panel).fit(cov_type="HC3")
    assert_allclose(res.params, theirs.params[3:])
    wanted = theirs.f_test("h[u]:yes = h[v]:yes = h[w]:yes")
    assert_allclose(res.equality_test().statistic, wanted.statistic, rtol=0.05)
    assert "Equal effects" in str(res.summary())


def test_saving_refitting_and_the_command_line(panel, tmp_path, capsys):
    panel.to_csv(data := tmp_path / "a.csv", index=False)
    saving = ["--save", str(tmp_path / "fit"), "--include-data"]
    assert not main(["ate", str(data), F, "--by", "h", "--format", "json", *saving])
    res = classo.ate(F, panel, by="h")
    assert_allclose(
        json.loads(capsys.readouterr().out)["equality_pvalue"], res.equality_test().pvalue
    )
    loaded = classo.load(tmp_path / "fit")
    assert_allclose(loaded.fit(estimand="att").params, res.fit(estimand="att").params)


def test_a_group_that_cannot_be_fitted_is_named(panel):
    with pytest.raises(classo.DataError, match="For h = u"):
        classo.ate(F, panel.assign(yes=panel.yes * (panel.h != "u")), by="h")


def test_the_released_file():
    res = classo.load(Path(__file__).parents[1] / "fixtures" / "v6-groups.classo")
    assert_allclose(res.params, [3.57176085, 2.21726985], atol=1e-7)
    assert_allclose(res.equality_test().pvalue, 0.34076923, atol=1e-7)
    assert res["b"].means().shape == (2, 2)


def test_gaps_in_the_groups(panel):
    gappy = panel.assign(h=panel.h.mask(panel.index < 50))
    with pytest.raises(classo.DataError, match=r"missing in by='h' \(50\)"):
        classo.ate("y ~ yes", gappy, by="h", missing="raise")
    assert classo.ate("y ~ yes", gappy, by="h").nobs == 310
    assert (
        classo.ate("y ~ yes", gappy, by="h", missing="raise", subset=panel.index > 59).nobs == 300
    )


def test_cells_that_print_alike_are_refused(panel):
    left = panel.index % 2 == 0
    cells = panel.assign(a=np.where(left, "p:q", "p"), b=np.where(left, "r", "q:r"))
    with pytest.raises(classo.DataError, match="both be named 'p:q:r'"):
        classo.ate("y ~ yes", cells, by="a:b")


@pytest.mark.parametrize(
    ("formula", "instruments", "what"),
    [
        ("y ~ s", None, "arms"),
        ("y ~ s", "b", "arms"),
        ("s ~ b", None, "levels"),
        ("y ~ b", "s", "instrument"),
    ],
)
def test_an_effect_has_one_meaning_in_every_group(formula, instruments, what, panel):
    """One group has the levels p and q, and the others q and r."""
    levels = np.array(list("pqr"))[panel.yes + (panel.h == "u")]
    df = panel.assign(s=levels, b=panel.yes.where(panel.z6 < 1, 1 - panel.yes))
    with pytest.raises(classo.DataError, match=f"The {what}.* differ between groups"):
        classo.ate(formula, df, instruments=instruments, by="h")


def test_a_saved_file_keeps_the_variables_of_by(panel, tmp_path):
    edges = [-9, 0, 9]  # noqa: F841
    res = classo.ate("y ~ yes", panel, by="cut(z1, edges)")
    res.save(tmp_path / "fit", include_data=True)
    assert_allclose(classo.load(tmp_path / "fit").fit(use_t=False).params, res.params)
