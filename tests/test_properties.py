"""What must not change an answer, in any model."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import classo_sm as classo
from classo_sm.core.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")

N = 200
CONTROLS = " + ".join(f"x{j}" for j in range(30))
# A function, its formula up to the bar, and the options that it needs.
MODELS = {
    "ols": (classo.ols, "y ~ d", {}),
    "outcomes": (classo.ols, "c(y, count) ~ d", {}),
    "logit": (classo.logit, "yes ~ d", {}),
    "matched": (classo.logit, "case ~ d", {"absorb": "firm"}),
    "probit": (classo.probit, "yes ~ d", {}),
    "poisson": (classo.poisson, "count ~ d", {}),
    "cox": (classo.cox, "Surv(t, yes) ~ d", {}),
    "iv": (classo.iv, "y ~ d", {"instruments": "z"}),
    "ate": (classo.ate, "y ~ treated", {}),
    "risks": (classo.ate, "yes ~ treated", {}),
    "local": (classo.ate, "y ~ treated", {"instruments": "I(z > 0)"}),
    **{
        f"{family} scan": (classo.scan, f"{outcome} ~ d + z", {"family": family})
        for family, outcome in [
            ("gaussian", "y"),
            ("logit", "yes"),
            ("probit", "yes"),
            ("poisson", "count"),
            ("cox", "Surv(t, yes)"),
        ]
    },
}


def table(seed):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(N, 30))).add_prefix("x")
    firm = np.arange(N) // 5
    df += rng.normal(size=(N // 5, 30))[firm]
    z = rng.normal(size=N)
    d = 0.4 * df.x0 + z + rng.normal(size=N)
    eta = 0.4 * d + 0.4 * df.x0 - 0.3 * df.x1 + 0.5 * rng.normal(size=N // 5)[firm]
    y = eta + rng.normal(size=N)
    return df.assign(
        firm=firm,
        z=z,
        d=d,
        y=y,
        treated=1 * (d + rng.logistic(size=N) > 0),
        yes=1 * (eta + rng.logistic(size=N) > 0),
        case=y == y.groupby(firm).transform("max"),
        count=rng.poisson(np.exp(eta / 2)),
        t=rng.exponential(np.exp(-eta)),
        w=rng.uniform(1, 4, N // 5)[firm],
    )


def fit(model, df, **options):
    function, formula, own = MODELS[model]
    return function(f"{formula} | {CONTROLS}", df, **own | options)


def figures(res):
    return np.concatenate([res.params, res.bse, res.pvalues])


def methods(model):
    """Return the options for each method that a model takes."""
    if MODELS[model][0] is classo.ate:
        return [{}, {"node_penalty": 0.1}, {"penalty": 0, "node_penalty": 0}]
    names = ["classo", "double_selection", "ols", "dense"]
    if model not in ("iv", "cox", "cox scan", "matched"):
        names = list(METHODS)
    return [{"method": name} for name in names]


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("model", MODELS)
def test_the_scale_of_the_weights_changes_nothing(model, cluster):
    df = table(0)
    more = [{"firth": True}] if model in ("logit", "probit", "poisson") else []
    for options in methods(model) + more:
        raw, summing_to_one, large = (
            fit(model, df, weights=w, cluster=cluster, **options)
            for w in (df.w, df.w / df.w.sum(), 1e6 * df.w)
        )
        for other in summing_to_one, large:
            assert_allclose(figures(other), figures(raw), rtol=1e-5, err_msg=str(options))


@pytest.mark.parametrize("model", ["ols", "logit", "probit", "poisson", "cox", "iv"])
def test_nor_what_follows_a_fit(model):
    df = table(1)
    raw, scaled = (fit(model, df, weights=w) for w in (df.w, df.w / df.w.sum()))
    for ask in (
        lambda res: res.conf_int(method="score"),
        lambda res: res.diagnostics().select_dtypes("number"),
        lambda res: res.predict(df),
        lambda res: res.effect("d"),
        lambda res: res.ratios() if model == "cox" else res.get_margeff().summary_frame(),
    ):
        assert_allclose(ask(scaled), ask(raw), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("model", MODELS)
def test_naming_a_default_changes_nothing(model, cluster):
    df, (function, _, own) = table(2), MODELS[model]
    parameters = inspect.signature(function).parameters.values()
    defaults = {x.name: x.default for x in parameters if x.kind is x.KEYWORD_ONLY} | own
    for options in methods(model):
        options = options | {"cluster": cluster}
        res = fit(model, df, **options)
        # Where the signature has None, the default is what the summary reports.
        reported = {"use_t": res._setup.use_t, "missing": "drop"}
        if function is not classo.ate:
            method = METHODS[options["method"]]
            reported["cov_type"] = res._setup.cov_type
            reported["tuning"] = method.default_tuning if "tuning" in method.options else None
        for named in defaults, reported:
            assert_allclose(figures(fit(model, df, **named | options)), figures(res), rtol=1e-9)


@pytest.mark.parametrize("cluster", [None, "firm"])
def test_the_tuning_that_a_given_penalty_brings_is_reported(cluster):
    df = table(3)
    res = fit("ols", df, node_penalty=0.1, cluster=cluster)
    assert res.tuning == ("clustered" if cluster else "calibrated")
    assert_allclose(figures(res.fit(tuning=res.tuning)), figures(res), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "idle", "instead"),
    [
        ("matched", {"time": "t"}, {}),
        ("cox", {"time": "t", "panel": "firm"}, {"time": None}),
        ("cox scan", {"time": "t", "panel": "firm"}, {"time": None}),
        ("logit", {"solver": "alternating"}, {"firth": False}),
        ("probit scan", {"solver": "alternating"}, {"firth": False}),
        ("ols", {"penalty_type": "mcp", "penalty": 0}, {"penalty": 0.1}),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(model, idle, instead):
    df = table(4)
    for call in (lambda **x: fit(model, df, **x), fit(model, df).fit):
        with pytest.raises(classo.OptionError, match=f"{next(iter(idle))}= does not apply"):
            call(**idle)
        if instead:
            assert np.isfinite(call(**idle | instead).bse).all()


def test_time_serves_the_lags_of_matched_sets():
    df = table(4).assign(visit=np.arange(N) % 5)
    res = classo.logit("case ~ lag(d)", df, absorb="firm", time="visit", panel="firm")
    by_hand = classo.logit("case ~ l", df.assign(l=df.groupby("firm").d.shift()), absorb="firm")
    assert_allclose(figures(res), figures(by_hand))


@pytest.mark.parametrize(
    "model", [x for x in MODELS if MODELS[x][0] not in (classo.ate, classo.scan)]
)
def test_a_comparison_offers_only_methods_that_apply(model):
    res = fit(model, table(5))
    assert len((res["y"] if model == "outcomes" else res).compare()) == 2


@pytest.mark.parametrize("family", ["gaussian", "logit", "probit", "poisson", "cox"])
def test_a_group_may_hold_every_column(family):
    formula = MODELS[f"{family} scan"][1] + " + x0 + x1"
    found = classo.scan(formula, table(6), family=family)
    assert "d" in str(found.cluster_test())
    # With no control left, each member is tested alone, and Simes's rule joins the tests.
    outcome, members = formula.partition("~")[0], ["d", "z", "x0", "x1"]
    alone = [
        classo.scan(f"{outcome} ~ {x}", table(6), family=family).pvalues.item() for x in members
    ]
    simes = min(np.sort(alone) * 4 / np.arange(1, 5))
    assert np.log(found.group_test(members).pvalue) == pytest.approx(np.log(simes), rel=0.05)


def test_what_a_missing_member_points_to_has_it():
    df = table(7)
    fits = {f"classo.{name}": fit(name, df) for name in ("ols", "logit", "iv", "cox", "ate")}
    placebo = df.assign(d=np.arange(len(df)) % 2)
    trials = [f("y ~ d | x0", placebo, randomized=True) for f in (classo.ols, classo.ate)]
    for res in fits.values():
        for name in " ".join(res._elsewhere).split():
            if not hasattr(type(res), name):
                with pytest.raises(classo.ClassoError) as refusal:
                    getattr(res, name)
                offered = [x for function, x in fits.items() if function in str(refusal.value)]
                if "randomized=True" in str(refusal.value):
                    offered = trials
                assert name == "selected_instruments" or all(hasattr(x, name) for x in offered)


@pytest.mark.parametrize("options", [{}, {"method": "ols"}, {"method": "double_selection"}])
def test_the_controls_that_reproduce_an_instrument_are_named(options):
    df = table(8).assign(z=lambda t: t.x4 - 2 * t.x7)
    with pytest.raises(
        classo.DataError, match="reproduce some of 'z' exactly, through 'x7', 'x4',"
    ):
        fit("iv", df, **options)
    with pytest.raises(classo.DataError, match=r"'z' .* unpenalised controls \('x4', 'x7'\)"):
        classo.iv("y ~ d | x0", df, "z", always="x4 + x7", **options)
