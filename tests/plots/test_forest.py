"""Ratios in a paper's table and figure."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo


@pytest.fixture
def res(panel):
    return classo.logit("yes ~ d + g | z1 + z2", panel)


def test_ratios_have_the_fits_pvalues(res):
    assert_allclose(
        res.ratios(0.1), np.c_[np.exp(np.c_[res.params, res.conf_int(0.1)]), res.pvalues]
    )


def test_the_forest_has_the_ratios_on_a_log_axis(res):
    ax = res.plot().axes[0]
    assert ax.get_xscale() == "log"
    drawn = np.concatenate([line.get_xdata() for line in ax.lines])
    assert all(np.isclose(drawn, ratio).any() for ratio in np.exp(res.params))


def test_maketables_shows_ratios(res):
    table = pytest.importorskip("maketables").ETable([res], coef_fmt="ratio [ratio95l, ratio95u]")
    ratio, low, high, _ = res.ratios().loc["d"]
    assert f"{ratio:.3f} [{low:.3f}, {high:.3f}]" in table.df.to_string()
