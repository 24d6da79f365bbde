"""Groups of a scan's terms, against fits that leave the rest of the group out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

import classo_sm as classo
from classo_sm.core.methods import METHODS
from classo_sm.scan.hierarchy import descend

BLOCK = [f"x{j}" for j in range(10)]


def sample(n=150, p=30, seed=0):
    """The first ten columns are correlated at 0.98. One of them matters, and so does x20."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    x[:, :10] = 0.99 * rng.normal(size=(n, 1)) + 0.14 * x[:, :10]
    return pd.DataFrame(x).add_prefix("x").assign(y=0.7 * x[:, 0] + x[:, 20] + rng.normal(size=n))


def simes(pvalues):
    return multipletests(pvalues, method="fdr_bh")[1].min()


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
@pytest.mark.parametrize(
    "options",
    [*({"method": name} for name in METHODS), {"penalty": 0, "node_penalty": 0}]
    + [{"cluster": np.arange(150) // 3}, {"family": "logit"}, {"family": "poisson"}],
    ids=lambda options: str(options)[:24],
)
def test_a_group_joins_scans_that_each_have_one_member(options):
    df, group = sample(), ["x11", "x12", "x13"]
    df["y"] = 1 * (df.y > 0) if "family" in options else df.y
    found = classo.scan("y ~ x11 + x12 + x13 | .", df, **options).group_test(group)
    frames = {name: df.drop(columns=[x for x in group if x != name]) for name in group}
    alone = [classo.scan(f"y ~ {x} | .", frames[x], **options).pvalues.item() for x in group]
    # Only the first Lasso differs: in those scans it may use the member.
    assert found.pvalue == pytest.approx(simes(alone), rel=0.1)


def test_with_no_penalty_it_is_least_squares():
    df, others = sample(), " + ".join(f"x{j}" for j in range(10, 30))
    alone = [smf.ols(f"y ~ {x} + {others}", df).fit().pvalues[x] for x in BLOCK]
    found = classo.scan("y ~ .", df, method="ols", cov_type="nonrobust").group_test(BLOCK)
    assert found.pvalue == pytest.approx(simes(alone), rel=1e-6)
    assert found.strongest == BLOCK[np.argmin(alone)] and "Group of 10" in repr(found)


@pytest.mark.slow
def test_a_block_is_found_where_no_member_is(tmp_path):
    scan = classo.scan("y ~ .", sample(80, 200))
    assert scan.adjust()[BLOCK].min() > 0.05
    sets = {
        "block": BLOCK,
        "wide noise": [f"x{j}" for j in range(30, 200)],
        "all": scan.params.index,
    }
    table = scan.group_test(sets)
    assert list(table.adjusted < 0.01) == [True, False, True]
    assert_allclose(table.adjusted, multipletests(table.pvalue, method="holm")[1])
    assert "wide noise" in repr(table) and "members" not in table._repr_html_().replace("n_mem", "")
    found = scan.cluster_test()
    assert found.members.iloc[0] == ["x20"] and len(found) == 2
    assert "x0" in found.members.iloc[1] and set(found.members.iloc[1]) <= set(BLOCK)
    scan.save(tmp_path / "scan", include_data=True)
    assert repr(classo.load(tmp_path / "scan").cluster_test()) == repr(found)
    assert repr(scan.fit(n_jobs=2).group_test(sets)) == repr(table)
    pytest.importorskip("matplotlib")
    marked = found.plot().axes[0].lines[0].get_xdata()
    assert len(marked) == found.n_members.sum()


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3", "method": "ols"}], ids=str)
def test_a_factor_has_one_test_whatever_its_reference(options):
    df, found = sample().assign(g=np.arange(150) % 3), []
    for term in "C(g)", "C(g, Treatment(2))":
        found.append(classo.scan(f"y ~ {term} | .", df, **options).group_test().pvalue.item())
    assert found[0] == pytest.approx(found[1], rel=1e-6)
    if not options:
        wald = classo.ols("y ~ C(g) | .", df).wald_test_terms().table
        assert found[0] == pytest.approx(wald.pvalue.item(), rel=0.1)


def test_duplicates_are_one_group_and_a_constant_is_named():
    df = sample().assign(twin=lambda f: 2 - f.x20, flat=1.0)
    with pytest.warns(classo.ClassoWarning, match="could not be tested"):
        scan = classo.scan("y ~ .", df)
    assert np.isnan(scan.pvalues["x20"])
    one = scan.group_test("twin")
    assert one.members == ["x20", "twin"] and one.pvalue < 1e-10
    with pytest.warns(classo.ClassoWarning, match="not tested: 'flat'. The target 'flat' is const"):
        table = scan.group_test()
    assert table.pvalue["x20, twin"] == one.pvalue and np.isnan(table.adjusted["flat"])
    assert ["x20", "twin"] in list(scan.cluster_test().members)


def test_noise_and_a_lone_column():
    df = sample().assign(y=np.random.default_rng(1).normal(size=150))
    found = classo.scan("y ~ .", df).cluster_test()
    assert found.empty and repr(found) == "No group is significant at 0.05."
    lone = classo.scan("y ~ x20 | .", sample()).cluster_test()
    assert list(lone.members) == [["x20"]]
    pytest.importorskip("matplotlib")
    assert [len(x.plot().axes[0].lines[0].get_xdata()) for x in (found, lone)] == [0, 1]


def test_the_descent_is_meinshausens():
    tree = np.array([[0, 1, 1, 2], [2, 3, 1, 2], [4, 5, 2, 4]], float)
    p = {
        (0, 1, 2, 3): 0.03,
        (0, 1): 0.001,
        (2, 3): 0.02,
        (0,): 0.002,
        (1,): 0.5,
        (2,): 0.013,
        (3,): 1,
    }
    found = descend(tree, lambda nodes: [p[tuple(x)] for x in nodes], 0.05)
    assert found == {(0,): 0.03, (2, 3): 0.04}


def test_wrong_groups_are_explained():
    scan = classo.scan("y ~ .", sample())
    with pytest.raises(classo.FormulaError, match="'X1', of the group 'a', was not scanned"):
        scan.group_test({"a": ["x2", "X1"]})
    with pytest.raises(classo.OptionError, match="is empty"):
        scan.group_test([])
    with pytest.raises(classo.OptionError, match="adjust"):
        scan.group_test(adjust="romano-wolf")
