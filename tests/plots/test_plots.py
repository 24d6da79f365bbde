"""What the figures draw is what the results hold."""

import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import classo_sm as classo
from classo_sm.core.methods import METHODS
from classo_sm.plots import intervals
from classo_sm.postestimation import plots
from classo_sm.scan.plots import pvalue_quantiles, volcano
from classo_sm.simulation.plots import sampling_distributions

matplotlib.use("Agg")

ODD = ["_under", r"$\nonsense{$", "start_" + "long" * 30 + "_end", "two\nlines"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    return classo.make_sparse_regression(100, 60, seed=1)


@pytest.fixture(scope="module")
def res(data):
    return classo.ols("y ~ x3 + x7 | .", data)


@pytest.fixture(scope="module")
def scan(data):
    with pytest.warns(classo.ClassoWarning, match="could not be tested"):
        return classo.scan("y ~ .", data.assign(constant=1.0))


@pytest.fixture(scope="module")
def study():
    return classo.coverage_study(methods=["classo", "up"], reps=10, p=30)


def only_axes(figure):
    (ax,) = figure.axes
    return ax


def points(ax, marker):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def bars(ax, series, axis):
    return np.array(ax.collections[series].get_segments())[:, :, axis]


def span(ax, patch, axis):
    corners = (patch.get_transform() - ax.transData).transform(patch.get_path().vertices)
    return corners[:, axis].min(), corners[:, axis].max()


def texts(items):
    return [item.get_text() for item in items]


def table(level, values):
    index = pd.MultiIndex.from_product([ODD, values], names=["target", level])
    return pd.DataFrame({"coef": 1.0, "ci_lower": 0.5, "ci_upper": 1.5, "pvalue": 0.01}, index)


def test_estimates(res):
    ax = only_axes(res.plot(alpha=0.1))
    assert_allclose(points(ax, "o"), np.column_stack([res.params, [0, 1]]))
    assert_allclose(bars(ax, 0, 0), res.conf_int(0.1))
    assert texts(ax.get_yticklabels()) == ["x3", "x7"] and ax.yaxis_inverted()
    assert "90%" in ax.get_xlabel()


def test_an_infinite_limit_is_an_arrow_inside_the_axes(res):
    frame = res.summary_frame().assign(ci_upper=[np.inf, 5.0])
    ax = only_axes(intervals.estimates(frame, 0.05))
    ((x, row),) = points(ax, ">")
    assert row == 0 and 5 < x < ax.get_xlim()[1]
    assert_allclose(bars(ax, 0, 0)[:, 1], [x, 5])


def test_many_estimates_are_cut_to_the_strongest(scan):
    ax = only_axes(intervals.estimates(scan.summary_frame(), 0.05))
    assert set(texts(ax.get_yticklabels())) == set(scan.pvalues.nsmallest(30).index)
    assert "30 of 61 targets" in ax.get_xlabel()


def test_a_method_keeps_its_colour_whatever_it_stands_beside(res):
    def colours(methods):
        legend = only_axes(res.compare(methods).plot()).get_legend()
        found = [handle.get_color() for handle in legend.legend_handles]
        return dict(zip(methods, found, strict=True))

    one, other = colours(["ds", "up", "classo"]), colours(["classo", "dense", "ds"])
    assert one["ds"] == other["ds"] and one["classo"] == other["classo"]
    assert len({*one.values(), *other.values()}) == 4


def test_comparison(res):
    compared = res.compare()
    ax = only_axes(compared.plot())
    assert texts(ax.get_legend().get_texts()) == ["Constrained Lasso", "De-sparsified Lasso"]
    for series, (method, marker) in enumerate({"classo": "o", "ds": "s"}.items()):
        part = compared.xs(method, level="method")
        assert_allclose(points(ax, marker)[:, 0], part["coef"])
        assert_allclose(points(ax, marker)[:, 1].round(), [0, 1])
        assert_allclose(bars(ax, series, 0), part[["ci_lower", "ci_upper"]])


def test_sensitivity_of_a_chosen_target_is_in_order_of_factor(res):
    found = res.sensitivity([2, 0.5, 1])
    ax, part = only_axes(found.plot(targets="x7")), found.loc["x7"].sort_index()
    assert_allclose(points(ax, "o"), np.column_stack([part.index, part["coef"]]))
    assert_allclose(bars(ax, 0, 1), part[["ci_lower", "ci_upper"]])
    with pytest.raises(classo.FormulaError, match="Did you mean 'x7'"):
        found.plot(targets="X7")


def test_sensitivity_of_a_scan_shows_a_few_and_says_so(scan):
    found = scan.sensitivity([1, 2])
    ax = only_axes(found.plot())
    assert set(texts(ax.get_legend().get_texts())) == set(scan.pvalues.nsmallest(4).index)
    assert "4 of 61 targets" in ax.get_xlabel()
    with pytest.raises(classo.DataError, match="nothing to draw"):
        found.plot(targets="constant")


def test_trace(data):
    fit = classo.ols("y ~ x3 | .", data, tuning="quantile")
    ax = only_axes(fit.plot_trace())
    history = fit.fit(solver="alternating").history["x3"]
    assert_allclose(ax.lines[0].get_ydata(), history)
    assert_allclose(points(ax, "s"), [[0, history[0]]])
    assert_allclose(points(ax, "D"), [[1, fit.fit(method="ds").params["x3"]]], rtol=1e-5)
    assert_allclose(span(ax, ax.patches[0], 1), fit.conf_int().loc["x3"])


def test_score_meets_the_critical_values_at_the_interval(res):
    ax, limits = only_axes(res.plot_score("x7")), res.conf_int(method="score").loc["x7"]
    assert_allclose(points(ax, "D"), [[res.params["x7"], 0]])
    assert_allclose(span(ax, ax.patches[0], 0), limits)
    critical = stats.t.isf(0.025, res.df_resid)
    assert_allclose(np.abs(np.interp(limits, *ax.lines[0].get_data())), critical, atol=0.1)


@pytest.mark.parametrize(
    "pieces, spans, word",
    [([], [], "empty"), ([(-np.inf, -1), (1, np.inf)], [(-2, -1), (1, 2)], "unbounded")],
)
def test_score_with_an_awkward_interval(pieces, spans, word):
    grid = np.linspace(-2, 2, 9)
    ax = only_axes(plots.score("d", grid, -grid, 1.96, 0.0, pieces, 0.05))
    assert_allclose([span(ax, patch, 0) for patch in ax.patches], spans)
    assert word in ax.get_xlabel()


def test_residuals(res):
    drawn = points(only_axes(res.plot_resid()), "o")
    assert_allclose(drawn, np.column_stack([res.fittedvalues, res.resid]))
    normal, ordered = points(only_axes(res.plot_resid("qq")), "o").T
    assert_allclose(ordered, np.sort(res.resid))
    assert_allclose(stats.norm.cdf(normal), np.linspace(0.005, 0.995, 100))


def test_pvalues_against_the_uniform(scan):
    pvalues = np.sort(scan.pvalues.dropna())
    drawn = 10 ** -points(only_axes(scan.plot("qq")), "o")
    assert_allclose(drawn, np.column_stack([np.arange(1, 61) / 61, pvalues]))
    ax = only_axes(scan.plot("hist"))
    assert [bar.get_height() for bar in ax.patches] == list(np.histogram(pvalues, 10, (0, 1))[0])
    assert_allclose(ax.lines[0].get_ydata(), 6)


def test_volcano(scan):
    ax, holm = only_axes(scan.plot("volcano")), scan.adjust("holm")
    expected = np.column_stack([scan.params, -np.log10(scan.pvalues)])
    assert (holm < 0.05).any()
    assert_allclose(points(ax, "D"), expected[holm < 0.05])
    assert_allclose(points(ax, "o"), expected[holm >= 0.05])
    assert texts(ax.texts)[0] == scan.pvalues.idxmin()


def test_a_pvalue_of_zero_is_drawn_apart_and_on_top():
    frame = pd.DataFrame({"coef": [1.0, 2, 3], "pvalue": [0.5, 1e-20, 0], "holm": [1.0, 0, 0]})
    for figure in volcano(frame), pvalue_quantiles(frame["pvalue"].to_numpy()):
        ax = only_axes(figure)
        ((_, height),) = points(ax, "^")
        assert 20 < height < ax.get_ylim()[1]
        assert "p = 0, off the scale" in texts(ax.get_legend().get_texts())


def test_sampling_distributions(study):
    ax = only_axes(study.plot())
    rows = zip(study.itertuples(), ax.patches, ax.get_yticklabels(), strict=True)
    for row, patch, label in rows:
        assert (
            label.get_text()
            == f"{row.target}: {METHODS[row.method].label}\n{row.coverage:.0%} covered"
        )
        tops, edges, baseline = patch.get_data()
        mean = np.average((edges[1:] + edges[:-1]) / 2, weights=baseline - tops)
        assert abs(mean - row.bias) <= (edges[1] - edges[0]) / 2


def test_wild_and_failed_draws_do_not_squash_the_rest():
    estimates = [*np.linspace(-1, 1, 198), 1e6, np.nan]
    draws = pd.DataFrame({"estimate": estimates, "target": "d", "method": "classo", "truth": 0.0})
    ax = only_axes(sampling_distributions(draws.assign(covered=True)))
    assert ax.get_xlim()[1] < 2 and "1 of 199 estimates lie beyond" in ax.get_xlabel()


def test_odd_names_stay_text_and_stay_in_the_figure():
    curves = only_axes(intervals.sensitivity(table("factor", [0.5, 1.0])))
    rows = only_axes(intervals.comparison(table("method", ["classo", "ds"])))
    for ax, labels in (curves, curves.get_legend().get_texts()), (rows, rows.get_yticklabels()):
        ax.figure.canvas.draw()  # as mathtext, the second name would raise
        under, dollars, long, broken = texts(labels)
        assert (under, dollars, broken) == ("_under", r"\$\nonsense{\$", r"two\nlines")
        assert long.startswith("start_") and long.endswith("_end") and "…" in long
        for box in (label.get_window_extent() for label in labels):
            assert box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1


def test_the_legend_hides_no_data(res):
    ax = only_axes(res.sensitivity([0.5, 1]).plot())
    ax.figure.canvas.draw()
    highest = max(bars(ax, series, 1).max() for series in (0, 1))
    assert ax.transData.transform((1, highest))[1] < ax.get_legend().get_window_extent().y0


def test_every_plot_keeps_to_the_axes_it_is_given(res, scan, study):
    draws = [res.plot, res.plot_trace, res.plot_score, res.plot_resid, study.plot]
    draws += [res.compare().plot, res.sensitivity([1]).plot]
    draws += [lambda ax, kind=kind: scan.plot(kind, ax) for kind in ("qq", "hist", "volcano")]
    for draw in draws:
        figure = Figure()
        other, ax = figure.subfigures(1, 1).subplots(1, 2)
        assert draw(ax=ax) is figure
        assert ax.has_data() and not other.has_data() and len(figure.axes) == 2
    assert not plt.get_fignums()
    with pytest.raises(classo.OptionError, match="one matplotlib Axes"):
        res.plot(ax=Figure().subplots(2))


def test_without_matplotlib_the_package_imports_and_a_plot_says_what_to_install():
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import classo_sm; classo_sm.plots.canvas.axes(None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.strip().endswith("Plots need matplotlib. Run: pip install matplotlib")
