"""Networks, against the inverse of the correlation matrix."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo
from classo_sm.cli import main
from classo_sm.network import partial
from classo_sm.network.partial import compressed, partial_correlations


def chain(n=300, p=12, seed=0):
    x = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        x[:, j] += (-0.6 if j == 3 else 0.6) * x[:, j - 1]
    return pd.DataFrame(x).add_prefix("x")


def inverted(x):
    precision = np.linalg.inv(np.corrcoef(x, rowvar=False))
    scale = np.sqrt(np.diag(precision))
    return (-precision / np.outer(scale, scale))[np.triu_indices(len(scale), 1)]


def test_with_every_neighbour_it_is_the_textbook_estimate():
    x = stats.zscore(chain().to_numpy())
    found = partial_correlations(
        x, compressed(x), [np.delete(np.arange(12), j) for j in range(12)], 299
    )
    assert_allclose(found.correlations[np.triu_indices(12, 1)], inverted(x))
    assert found.errors.min() == pytest.approx((300 - 10 - 3) ** -0.5)


def test_a_chain_is_found_whatever_the_order_of_columns():
    df = chain()
    res, before = classo.network(df), df.copy()
    assert_allclose(res.params, inverted(df), atol=0.13)
    assert_allclose(res.adjacency(method="holm"), np.eye(12, k=1) + np.eye(12, k=-1))
    turned = classo.network(df.iloc[:, ::-1] * 1e6, n_jobs=2).summary_frame().swaplevel()
    assert_allclose(turned.loc[res.params.index], res.summary_frame(), rtol=1e-6)
    assert_allclose(res.adjust("bonferroni"), (66 * res.pvalues).clip(upper=1))
    assert res.conf_int(res.pvalues["x0", "x5"]).loc["x0", "x5"].abs().min() < 1e-9
    assert df.equals(before)
    pytest.importorskip("matplotlib")
    assert [len(x.get_segments()) for x in res.plot().axes[0].collections] == [10, 1]


def test_batches_are_held_fixed():
    batch = np.arange(300) % 3
    df = chain().add(5.0 * batch, axis=0).assign(batch=np.array(list("abc"))[batch])
    with pytest.raises(classo.DataError, match="these are not: 'batch'.*always="):
        classo.network(df)
    res = classo.network(df, always="batch")
    assert_allclose(res.params, classo.network(chain()).params, atol=0.05)
    assert "Always held fixed" in str(res.summary())


def test_rare_markers_that_share_a_row_are_no_finding():
    rng = np.random.default_rng(0)
    markers = pd.DataFrame(rng.binomial(2, 0.01, (200, 150))).add_prefix("m")
    markers = markers.loc[:, markers.astype(bool).sum() > 1].T.drop_duplicates().T
    res = classo.network(markers)
    assert not res.adjacency().any(axis=None)
    pytest.importorskip("matplotlib")
    assert "no edge" in res.plot().axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("more", "said"),
    [(1.0, "constant, or copies.*'more'"), (-chain().x1, "constant, or copies.*'more'")]
    + [(chain().x1 + chain().x7, "reproduce")],
    ids=["constant", "copy", "sum"],
)
def test_columns_with_no_partial_correlation_are_named(more, said):
    with pytest.raises(classo.DataError, match=said):
        classo.network(chain().assign(more=more))


def test_missing_rows_are_counted_or_refused():
    df = chain()
    df.loc[:4, "x2"] = np.nan
    res = classo.network(df)
    assert res.nobs == 295 and "Rows dropped: 5" in " ".join(str(res).split())
    with pytest.raises(classo.DataError, match="x2"):
        classo.network(df, missing="raise")
    with pytest.raises(classo.DataError, match="two columns"):
        classo.network(chain()[["x1"]])


def test_the_command_line_and_saving(tmp_path, capsys):
    chain().to_csv(file := tmp_path / "a.csv", index=False)
    words = ["network", str(file), "--always", "x11", "--adjust", "holm", "--top", "3"]
    assert main([*words, "--format", "json", "--save", str(tmp_path / "net")]) == 0
    res = classo.network(chain(), always="x11")
    rows = json.loads(capsys.readouterr().out)["estimates"]
    assert_allclose([row["pvalue_adjusted"] for row in rows], res.adjust().nsmallest(3), rtol=1e-6)
    loaded = classo.load(tmp_path / "net")
    assert str(loaded) == str(res)
    assert_allclose(loaded.summary_frame(), res.summary_frame(), rtol=1e-6)
    for kind in "text", "csv", "latex":
        assert main([*words, "--format", kind]) == 0
        assert rows[0]["second"] in capsys.readouterr().out


def test_rows_that_share_heavy_tails_give_no_false_edge():
    found = []
    for seed in range(100, 200):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(200, 30)) / np.sqrt(rng.chisquare(3, (200, 1)))
        found.append((classo.network(pd.DataFrame(x).add_prefix("x")).adjust("holm") < 0.05).any())
    assert sum(found) <= 12


def test_a_tall_table_gives_what_its_rows_do(monkeypatch):
    df = classo.make_sparse_regression(9000, 6).drop(columns="y") ** 3
    quick = classo.network(df).summary_frame()
    monkeypatch.setattr(partial, "_TALL", np.inf)
    monkeypatch.setattr(partial, "_NO_LEVERAGE", 0)
    whole = classo.network(df).summary_frame()
    assert_allclose(quick.drop(columns="pvalue"), whole.drop(columns="pvalue"), atol=1e-5)


def test_with_rows_to_spare_each_pair_is_given_every_other_column():
    """One column sums fifteen others, so none of those has few neighbours."""
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.standard_t(5, size=(300, 30))).add_prefix("x")
    df["x0"] += df.iloc[:, 1:16].sum(axis=1)
    df.iloc[7, [1, 2]] = 25.0  # a row that takes the exact way
    found = classo.network(df).summary_frame()
    for i, j in (0, 1), (1, 2), (20, 25):
        rest = np.linalg.qr(df.drop(columns=[f"x{i}", f"x{j}"]).assign(one=1.0))[0]
        pair = df.iloc[:, [i, j]].to_numpy()
        pair = pair - rest @ (rest.T @ pair)
        u, v = (pair / pair.std(axis=0)).T
        r, room = np.mean(u * v), 1 - (rest**2).sum(axis=1)
        kappa = np.mean((u * v * room.mean() / room) ** 2) / (1 + 2 * r**2)
        row = found.loc[f"x{i}", f"x{j}"]
        width = np.arctanh(row.ci_upper) - np.arctanh(row.ci_lower)
        assert row.partial_corr == pytest.approx(r)
        assert width == pytest.approx(2 * 1.96 * np.sqrt(max(kappa, 1) / 269), rel=0.06)
