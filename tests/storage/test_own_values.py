"""A default file holds no row's own value and no unit's label, and predicts or refuses."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from patsy import EvalEnvironment
from single_fits import SINGLE_FITS

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
N = 246
NUMBER = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?")


def people(seed):
    """Each patient has six rows. One row is incomplete, so medians of the rest fall on a row."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(N, 3)), columns=["y", "x", "z"])
    unit, visit = np.divmod(rng.permutation(N), 6)
    lone = df.index == 7
    df = df.assign(
        d=1 * (df.z + rng.normal(size=N) > 0),
        yes=rng.integers(0, 2, N),
        count=rng.poisson(2, N),
        t=rng.exponential(size=N),
        income=np.exp(10 + df.x / 2 + rng.normal(size=N) / 2).round(2),
        weight=rng.uniform(50, 100, N)[unit],
        born=pd.Timestamp("1950") + pd.to_timedelta(rng.permutation(9000)[:N], "D"),
        bonus=np.where(lone, 123456.789, np.nan),
        patient=[f"Person{k}" for k in unit],
        number=8800000 + 7 * unit,
        visit=visit,
        arm=np.where(lone, "a", rng.choice(list("bc"), N)),
    )
    df["y"] += 3 * rng.normal(size=N)[unit] + np.log(df.income)
    return df.assign(name=df.patient + " Smith", income=df.income.mask(df.index == 3))


def pooled(formula, df, **options):
    tables = df, df.assign(d=df.d.mask(df.index < 9, 1))
    env = EvalEnvironment.capture(1)
    return classo.pool([classo.ols(formula, x, eval_env=env, **options) for x in tables])


MODELS = SINGLE_FITS | {
    "groups": (classo.ate, "y", {"by": "z > 0"}),
    "outcomes": (classo.ols, "c(y, t)", {}),
    "pool": (pooled, "y", {}),
    "scan": (classo.scan, "y", {}),
}
NUMBERS = [
    "ns(income, 4)",
    "bs(log(income), df=5)",
    "cr(income, df=3, constraints='center')",
    "bs(income, df=4, include_intercept=False)",
    "ns(income, knots=quantile(income, 0.5), Boundary.knots=c(min(income) - 1, max(income) + 1))",
    "ns(income, knots=knots)",
    "cut(income, 3)",
    "cut(income, quantile(income), include.lowest=TRUE)",
    "pd.qcut(income, 3)",
    "I(income > median(income))",
    "I(income / max(income))",
    "I(income / largest)",
    "scale(income, center=min(income))",
    "I(income - income.iloc[0])",
    "I(income - mean(income[income > 0.999999 * largest]))",
    "as.numeric(born - min(born))",
    "I(weight / max(weight))",
    "bonus",
    "center(bonus)",
    "lag(income - min(income))",
]
LABELS = [
    "patient",
    "name",
    "C(number)",
    "C(patient, Sum)",
    "i(patient, visit + 1)",
    "i(interaction(name, arm), visit + 1)",
    "as.numeric(factor(number))",
    "lag(factor(patient))",
    "I(patient %in% cases)",
]
UNITS = [
    {"cluster": "patient"},
    {"cluster": "number + visit"},
    {"panel": "patient", "time": "visit"},
    {"cluster": "patient", "panel": "number", "time": "visit"},
]


def contents(res, path):
    """Return a default file's text, and every number in that or in an array."""
    res.save(path)
    with zipfile.ZipFile(path) as archive:
        text = archive.read("manifest.json").decode()
        members = [x for x in archive.namelist() if x.endswith(".npy")]
        arrays = [np.load(io.BytesIO(archive.read(x))).ravel() for x in members]
    text += " ".join(str(x.tolist()) for x in arrays if x.dtype.kind == "U")
    numbers = [x for x in arrays if x.dtype.kind in "fiu"]
    return text, np.abs(np.concatenate([np.array(NUMBER.findall(text), float), *numbers]))


def leaked(res, df, path):
    """Return the labels and values of the table that a default file holds."""
    text, numbers = contents(res, path)
    low, high = df.income.min(), df.income.max()
    own = [df.y, df.x, df.z, df.t, df.income, np.log(df.income), df.weight, df.bonus, df.number]
    own.append([low - 1, high + 1, high + (high - low) / 1000])  # which would give the ends away
    own = np.abs(np.concatenate(own))
    numbers = np.sort(np.append(numbers, np.inf))
    found = own[numbers[np.searchsorted(numbers[:-1], own * (1 - 1e-11))] <= own * (1 + 1e-11)]
    labels = ["Person", *df.born.dt.strftime("%Y-%m-%dT00:00:00")]
    return [*found, *(x for x in labels if x in text)]


def predicts_or_refuses(res, df, path):
    try:
        wanted = res.predict(df, which="linear")
    except (classo.ClassoError, AttributeError):
        return
    try:
        found = classo.load(path, trusted=True).predict(df, which="linear")
    except classo.ClassoError as error:
        assert "include_data=True" in str(error)
    else:
        assert_allclose(found, wanted, atol=0.05 * max(wanted.std(), 1))


@pytest.mark.parametrize("name", MODELS)
def test_no_model_saves_an_own_value_or_a_units_label(name, tmp_path):
    seed = list(MODELS).index(name)
    model, outcome, own = MODELS[name]
    rng, df, path = np.random.default_rng(seed), people(seed), tmp_path / "fit"
    largest, knots = df.income.max(), [df.income.median()]  # noqa: F841
    cases = ["Person3", "Person4"]  # noqa: F841
    terms = [*NUMBERS, *LABELS]
    for term in terms if name == "ols" else rng.choice(terms, 10, replace=False):
        options = {**own, **UNITS[rng.integers(2 * ("lag" in term), len(UNITS))]}
        if name == "cox" and "time" in options and "lag" not in term:
            options = {"cluster": options["panel"]}  # time= would have no effect
        if "bonus" in term and name in ("groups", "scan"):  # a group or a target would have no rows
            continue
        if "bonus" in term or rng.random() < 0.3:
            options["missing"] = "indicator"
        if rng.random() < 0.3:
            options["subset"] = "visit > 0 | x > 0"
        right = f"d + {term} | x" if name == "scan" else f"d | x + {term}"  # a scan saves targets
        res = model(f"{outcome} ~ {right}", df, **options)
        assert not leaked(res, df, path), (term, options)
        predicts_or_refuses(res, df, path)


def test_nor_does_a_test_of_groups_or_a_network(tmp_path):
    df = people(0).dropna(subset="income")
    res = classo.scan("y ~ ns(income, 2) + pd.qcut(income, 2) + name | x", df, cluster="patient")
    res.group_test({"money": ["ns(income, 2)"], "people": ["name"]})
    assert not leaked(res, df, tmp_path / "scan")
    nodes = df[["y", "x", "z", "income", "patient"]]
    res = classo.network(nodes, always="ns(income, 2) + patient")
    assert not leaked(res, df, tmp_path / "network")


@pytest.mark.parametrize("by", ["pd.qcut(income, 2)", "pd.qcut(income, 2):I(x > 0)"])
def test_nor_do_the_labels_of_groups(by, tmp_path):
    df = people(0)
    res = classo.ate("y ~ d | z", df, by=by)
    assert not leaked(res, df, tmp_path / "fit")
    assert_allclose(classo.load(tmp_path / "fit").params, res.params)


def test_clusters_given_as_an_array_are_known_by_their_rows(tmp_path):
    df = people(0)
    res = classo.ols("y ~ d | x + patient", df, cluster=df.number.to_numpy())
    assert not leaked(res, df, tmp_path / "fit")


@pytest.mark.parametrize(
    "fit",
    [
        lambda df: classo.ols("y ~ 0 + arm", df),
        lambda df: classo.ols("y ~ arm", df),
        lambda df: classo.ols("c(y, t) ~ arm", df),
        lambda df: classo.ols(
            "y ~ I(visit * (arm != 'a')) | I(x * (arm != 'a'))", df, always="arm"
        ),
    ],
)
def test_the_mean_of_a_lone_level_is_moved(fit, tmp_path):
    res = fit(df := people(0))
    assert not leaked(res, df, tmp_path / "fit")
    assert_allclose(classo.load(tmp_path / "fit").params, res.params, atol=0.01 * df.y.std())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("term", "most"),
    [(x, 0.05) for x in ("ns(income, 4)", "bs(log(income), df=5)", "cr(income, df=4) - 1")]
    + [(x, 0.01) for x in ("I(income / max(income))", "as.numeric(born - min(born))")]
    + [(x, 1e-12) for x in ("I(income > median(income))", "I(income >= median(income))")]
    + [("cut(income, quantile(income), include.lowest=TRUE)", 1e-12)]
    + [(x, 1e-12) for x in ("poly(income, 3)", "scale(income)", "I(income - income.mean())")]
    + [(x, 1e-12) for x in ("ns(visit, 3)", "cut(visit, 3)", "cut(x, c(-9, 0, 9))")],
)
def test_how_closely_a_default_file_predicts(term, most, seed, tmp_path):
    """It is exact for sums over the rows, for values that many have, and for steps."""
    df = people(seed).dropna(subset="income")
    df["y"] = np.sin(3 * np.log(df.income)) + df.visit / 5 + df.z
    res = classo.ols(f"y ~ {term}", df)
    res.save(tmp_path / "fit")
    errors = (classo.load(tmp_path / "fit", trusted=True).predict(df) - res.fittedvalues).abs()
    assert errors.max() < most * df.y.std()
    assert errors.mean() < most * df.y.std() / 5


def test_a_round_knot_of_the_callers_is_kept(tmp_path):
    df = people(0).assign(age=np.arange(N) // 3)
    knots = [30, 50]  # noqa: F841
    res = classo.ols("y ~ ns(age, knots=knots)", df)
    res.save(tmp_path / "fit")
    assert_allclose(classo.load(tmp_path / "fit").predict(df), res.fittedvalues, atol=0.02)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("d + I(x == max(x))", {}),
        ("d | x", {"always": "bonus", "missing": "indicator"}),
        ("d | x + patient", {"cluster": "patient"}),
        ("d | i(patient, x)", {"cluster": "patient"}),
        ("d", {"always": "C(arm, Helmert)"}),
        ("d", {"always": "C(arm, Sum)"}),
    ],
)
def test_what_cannot_be_predicted_is_refused(right, options, tmp_path):
    df = people(0)
    res, new = classo.ols(f"y ~ {right}", df, **options), df[df.arm != "a"]
    res.save(tmp_path / "fit")
    classo.load(tmp_path / "fit").save(tmp_path / "again")
    with pytest.raises(classo.ClassoError, match="include_data=True"):
        classo.load(tmp_path / "again").predict(new)
    res.save(tmp_path / "fit", include_data=True)
    assert_allclose(classo.load(tmp_path / "fit").predict(new), res.fittedvalues[new.index])
    assert not leaked(classo.load(tmp_path / "fit"), df, tmp_path / "again")
