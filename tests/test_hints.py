"""Every hint is provoked, and then followed."""

# ruff: noqa: E501, F401
# The cases are lines of code, which use these imports.

import re
import warnings
from contextlib import redirect_stderr
from functools import cache
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hints import hints
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import classo_sm as classo
from classo_sm import ate, cox, iv, logit, ols, poisson, scan
from classo_sm.cli import main
from classo_sm.formula.parse import advice
from classo_sm.options import vocabulary

HINTS = list(hints())
N = 240
rng = np.random.default_rng(0)
df = pd.DataFrame(rng.normal(size=(N, 6)), columns=["d", "x", "z", "z1", "z2", "o"]).assign(
    g=np.arange(N) % 24, h=np.arange(N) // 10, k=np.arange(N) % 3, s=np.tile(list("abc"), N // 3)
)
df = df.assign(
    y=df.d + df.x + rng.normal(size=N), w=rng.uniform(1, 9, N), age=rng.uniform(20, 60, N)
)
df = df.assign(yes=1 * (df.y > 0), count=rng.poisson(df.w), e=df.z1 + df.z2 + df.d)
few = df[["y", "d", "x", "z"]]
wide = classo.make_sparse_regression(30, 60, seed=0)
genes = classo.make_sparse_regression(60, 100, design="logit", seed=1)
F, MANY = "y ~ d | x + z", " + ".join(f"x{j}" for j in range(7, 37, 2))
S = "Surv(age, yes) ~ d | x + z"
rare, two = df.assign(r=1 * (df.index < 3)), df.assign(y=df.yes + 1)
gaps = few.assign(z=few.z.where(few.index % 3 > 0))
dates = few.assign(t=pd.date_range("2020", periods=N, freq="W").astype(str))
hours = few.assign(t=pd.Timestamp("2020") + pd.to_timedelta(df.index, "h"))
ages = list(df.age[:9])
undated = df.set_axis(pd.to_datetime([None] * N))
matched = df.assign(case=1 * (df.index % 10 == 0))
lists, texts = few.assign(t=[[1]] * N), few.assign(t=df.g.astype(str))
twice, shuffled = few.assign(t=2 * df.d), df.sample(frac=1, random_state=0)
separated = df.assign(r=1 * (df.y > 2))
split = df.assign(t=df.y + df.z / 2)
widest = classo.make_sparse_regression(40, 5002, "independent").assign(d=np.arange(40) % 2)
tails = pd.DataFrame(np.random.default_rng(0).normal(size=(30000, 2)), columns=["o", "x"])
tails["r"] = 1 * (2 * tails.x + np.random.default_rng(1).logistic(size=30000) > 0)
ids = pd.DataFrame({"y": rng.normal(size=11000), "d": rng.normal(size=11000)})
ids["t"] = np.arange(11000) // 2
huge = pd.DataFrame(rng.normal(size=(42000, 3)), columns=["y", "d", "x"])
huge = huge.assign(**{name: rng.permutation(42000) // 6 for name in "tuv"}, k=huge.index % 2)
T = "y ~ coin | x + z"
trial = df.assign(coin=df.index // 3 % 2, whole=df.g % 2, by_k=df.k % 2, half=df.index // 120)
UNITS = {"time": "t", "panel": "h"}
units = df.assign(t=df.index % 10)
walks = few.assign(y=df.o.cumsum(), d=df.z1.cumsum(), t=df.index)
exploding = pd.DataFrame({"h": huge.index // 4, "t": huge.index % 4, "d": huge.d})[:4000]
exploding["y"] = huge.y + (exploding.h % 2 - 0.5) * 3.0**exploding.t
CROSSED = "y ~ d | C(t):C(k) + C(u):C(k)"


def cli(*flags):
    df.to_csv("a.csv", index=False)
    with redirect_stderr(StringIO()) as said:
        if main(["fit", "a.csv", F, *flags]):
            raise classo.OptionError(said.getvalue())


def saved(formula=F, trusted=False, absorb=None, **how):
    ols(formula, df, absorb=absorb).save("fit", **how)
    return classo.load("fit", trusted=trusted)


def read(text, **options):
    Path("a.csv").write_text(text)
    return classo.read_table("a.csv", **options)


def regressor(output):
    steps = StandardScaler(), classo.CLassoRegressor(targets=["d"])
    steps[0].set_output(transform=output)
    return make_pipeline(*steps).fit(few.drop(columns="y"), few.y)


def study(*design, **options):
    return classo.coverage_study(*design, **{"reps": 2, "n_jobs": 1, **options})


def exact(columns):
    """The target is the sum of so many controls that no Lasso finds them."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(120, columns))).add_prefix("x")
    return frame.assign(d=frame.sum(axis=1), y=df.y[:120])


# Each is what provokes a hint, and then each way to follow it.
CASES = """
ate('Surv(age, half) ~ coin | x', trial) -> ate('Surv(age, half) ~ coin | x', trial, at=40)
ate('Surv(age, half) ~ coin | x', trial, at=40, cause=1) -> ate('Surv(age, factor(half)) ~ coin | x', trial, at=40, cause=1)
ate('Surv(age, factor(k)) ~ coin | x', trial, at=40) -> ate('Surv(age, factor(k)) ~ coin | x', trial, at=40, cause=2)
ate('Surv(w, age, half) ~ coin | x', trial, at=40) -> ate('Surv(age, half) ~ coin | x', trial, at=40)
cox('Surv(age, factor(k)) ~ coin | x', trial) -> cox('Surv(age, k == 1) ~ coin | x', trial) -> ate('Surv(age, factor(k)) ~ coin | x', trial, at=40, cause=1)
ate('k ~ coin | x', trial, quantiles=0.5) -> ate('I(k <= 1) ~ coin | x', trial)
ate('c(y, w) ~ yes | x', df, by='s') -> ate('y ~ yes | x', df, by='s') -> ate('c(y, w) ~ yes | x', df)
ate(T, trial, randomized=True).propensity -> ate(T, trial, randomized=True).balance()
ate('y ~ whole | x', trial, randomized='g') -> ate('y ~ whole | x', trial, randomized=True, cluster='g')
cli('--randomization-test') -> cli('--randomization-test', '--randomized')
ols('y ~ yes | d', df, randomized=True) -> ols('y ~ yes | d', df) -> ols('y ~ yes | z', df, randomized=True)
ols(T, trial, randomized=True, cluster='h') -> ols(T, trial, randomized='h')
ols('y ~ by_k | x', trial, randomized='half', cluster='k') -> ols('y ~ by_k | x', trial, randomized='half', cluster='half:k')
ols('y ~ coin + whole', trial, randomized=True) -> ols('y ~ coin + whole | 1', trial, randomized=True)
ols('y ~ coin | x + coin:x', trial, randomized=True) -> ate(T, trial, randomized=True, by='x > 0')
logit('yes ~ coin | x', trial, randomized=True) -> ate('yes ~ coin | x', trial, randomized=True) -> ols('yes ~ coin | x', trial, randomized=True)
ate(T, trial, randomized=True, sampling_strata='s') -> ate(T, trial, randomized='s')
ols(T, trial, randomized=0.5) -> ols(T, trial, randomized='s')
ols(T, trial, randomized=True, penalty=0.1) -> ols(T, trial, randomized=True, penalty=0.1, tuning='calibrated')
ols(T, trial).unadjusted -> ols(T, trial, randomized=True).unadjusted()
ols(F, df, randomized=True).balance() -> ols('y ~ cut(d, 2) | x + z', df, randomized=True).balance()
ate('y ~ yes | x', df, by='age') -> ate('y ~ yes | x', df, by='cut(age, 3)')
ate('y ~ s | x', df[(df.h > 11) | (df.k > 0)], by='h > 11') -> ate('y ~ s | x', df, by='h > 11', subset='k > 0')
ate('y ~ yes', df.assign(t=df.s.mask(df.h < 2)), by='t', missing='raise') -> ate('y ~ yes', df.assign(t=df.s.mask(df.h < 2)), by='t', missing='drop')
ols(F, df.assign(t=[1, '1', 2, 3] * 60), cluster='t') -> ols(F, df.assign(t=pd.Series([1, '1', 2, 3] * 60).astype('string')), cluster='t')
ols('c(y, t) ~ s', df.assign(t=df.o.where(df.k > 0))) -> ols("c(y, t) ~ relevel(s, ref='b')", df.assign(t=df.o.where(df.k > 0)))
ols('poly(y, 2) ~ d', df) -> ols('c(y, w) ~ d', df)
iv('y ~ e | x + log(abs(e))', df, 'z1') -> iv('y ~ e | x + lag(e)', df, 'z1', time='g', panel='h')
ols('y ~ lag(d)', df) -> ols('y ~ lag(d)', df, time='g', panel='h')
ols('y ~ lag(d)', df, time='g') -> ols('y ~ lag(d)', df, time='g', panel='h')
ols('y ~ lag(d)', df, time='age') -> ols('y ~ lag(d)', df.assign(t=pd.Categorical(df.age, ordered=True)), time='t')
ols('y ~ lag(d)', dates.drop([5, 9]), time='t') -> ols('y ~ lag(d)', few.drop([5, 9]).assign(t=range(238)), time='t')
ols('y ~ d.shift(1)', dates, time='t') -> ols('y ~ lag(d)', dates, time='t')
ols('y ~ d | x', walks, time='t') -> ols('diff(y) ~ diff(d) | x', walks, time='t') -> ols('y ~ d | x + lag(y) + lag(d)', walks, time='t')
ols('y ~ d | lag(y)', exploding, absorb='h', **UNITS) -> ols('diff(y) ~ diff(d) | lag(diff(y))', exploding, **UNITS)
ols('y ~ d | u', units.assign(u=units.groupby('h').y.shift()), absorb='h', **UNITS) -> ols('y ~ d | lag(y)', units, absorb='h', **UNITS)
ols('y ~ d + lag(y) + C(h)', units, **UNITS) -> ols('y ~ d + lag(y)', units, absorb='h', **UNITS)
poisson('count ~ d | lag(count)', units, absorb='h', **UNITS) -> ols('count ~ d | lag(count)', units, absorb='h', **UNITS) -> poisson('count ~ d | lag(count)', units, **UNITS)
ols('y ~ lag(d)', df.rename_axis('t'), time='t') -> ols('y ~ lag(d)', df.rename_axis('t').reset_index(), time='t')
ols('y ~ lag(poly(d, 2))', dates, time='t') -> ols('y ~ poly(lag(d), 2)', dates, time='t')
ols('y ~ d | diff(.)', dates.assign(s=df.s), time='t') -> ols('y ~ d | diff(.) - s', dates.assign(s=df.s), time='t')
cox(S, df, time='age') -> cox(S + ' + lag(d)', df, time='g', panel='h')
logit('yes ~ d | x', df, solver='alternating') -> logit('yes ~ d | x', df, solver='alternating', firth=False)
ols(F, df, ties='breslow') -> cox(S, df, ties='breslow')
logit('case ~ d | x', matched, absorb='h', sampling_strata=df.h % 2) -> logit('case ~ d | x', matched, absorb='h', sampling_strata=df.h % 2, cluster='h')
ols(F, df.assign(z=np.nan), missing='indicator') -> ols(F + ' - z', df.assign(z=np.nan), missing='indicator')
classo.network(gaps, missing='indicator') -> classo.network(gaps, missing='drop')
ols(F, df[df.h < 9][9:], sampling_strata='h') -> ols(F, df, sampling_strata='h', subset='o > 0')
ols(F, df, cluster='g', sampling_strata='k').conf_int(method='bootstrap') -> ols(F, df, cluster='g', sampling_strata='k').conf_int(method='score')
cli('--cov-type', 'cluster') -> cli('--cov-type', 'cluster', '--cluster', 'g')
ols(F, df, cov_type='HAC', cov_kwds={'kernel': 'uniform'}) -> ols(F, df, cov_type='HAC') -> ols(F, df, cov_type='HAC', cov_kwds={'maxlags': 2, 'kernel': 'uniform'})
ols('y ~ r | x', rare, cov_type='HAC') -> ols('y ~ r | x', rare, cov_type='HAC', cov_kwds={'maxlags': 0})
ols(F, undated, cov_type='HAC') -> ols(F, undated.reset_index(drop=True), cov_type='HAC')
cli('--include-data') -> cli('--include-data', '--save', 'fit')
iv('y ~ e | x', df, 'z1', cov_type='plugin') -> iv('y ~ e | x', df, 'z1', cov_type='nonrobust')
iv('y ~ e + d | x', df, 'z1') -> iv('y ~ e | x', df, 'z1', always='d')
iv('y ~ e | x', df) -> iv('y ~ e | x', df, instruments='z1 + z2')
logit(F, two) -> logit('I(y == 2) ~ d | x', two)
logit('yes ~ r | x', separated) -> logit('yes ~ r | x', separated, firth=True)
logit('y ~ x1 | .', genes) -> logit('y ~ x1 | .', genes, firth=False)
logit('yes ~ d | x', df, method='ds', firth=True) -> logit('yes ~ d | x', df, firth=True)
logit('yes ~ d | x', df, absorb='g', firth=False) -> logit('yes ~ d | x', df, absorb='g')
classo.probit('yes ~ d | x', df.assign(g=np.arange(N) // 2), absorb='g') -> logit('case ~ d | x', matched, absorb='h') -> ols('yes ~ d | x', df.assign(g=np.arange(N) // 2), absorb='g')
ols('y ~ d | x', df.assign(x=(df.x + df.d).mask(df.k == 0)), missing='indicator') -> ols('y ~ d | x', df.assign(x=(df.x + df.d).mask(df.k == 0)), missing='drop')
logit('case ~ d | x', matched, absorb='h').predict(df) -> logit('case ~ d | x', matched, absorb='h').ratios()
cox('Surv(age, yes) ~ d + d:age', df) -> cox('Surv(w, age, yes) ~ d + d:w', df)
cox('Surv(age, yes) ~ d | t + x', df.assign(t=df.age)) -> cox('Surv(age, yes) ~ d | x', df)
logit('s ~ d | x', df) -> logit("I(s == 'c') ~ d | x", df)
poisson(F, df) -> ols(F, df)
poisson('count ~ d | x', df, offset='w') -> poisson('count ~ d | x', df, exposure='w')
ols(F, df, offset='o') -> ols('y ~ x + offset(o)', df)
ols('count ~ d | x', df, exposure='w') -> poisson('count ~ d | x', df, exposure='w')
cox(S, df, absorb='k') -> cox(S, df, strata='k')
ols(F, df, strata='k') -> cox(S, df, strata='k')
ols('y ~ d + strata(k)', df) -> cox(S + ' + strata(k)', df) -> ols('y ~ d', df, absorb='k')
classo.CLasso(df.y, df.d, df.x, family='cox').fit() -> cox(S, df)
classo.network(few.assign(s=df.s)) -> classo.network(few.assign(s=df.s), always='s') -> classo.network(few.assign(s=df.k))
cox(F, df) -> cox(S, df) -> cox('Surv(w, age, yes) ~ d | x', df)
cox('Surv(age, s) ~ d', df) -> cox("Surv(age, s == 'a') ~ d", df)
cox('Surv(age, k) ~ d', df) -> cox('Surv(age, k == 2) ~ d', df)
cox(S, df).get_margeff() -> cox(S, df).ratios() -> cox(S, df).predict_survival(df)
iv('y ~ e | x', df, 'z1').selected_instruments -> iv('y ~ e | x', df, 'z1', select_instruments=True).selected_instruments
ols(F, df).predict_survival(df) -> ols(F, df).predict(df)
ols(F, df, instruments='e') -> iv(F, df, instruments='e')
ols(f'y ~ {MANY} | .', wide, method='dense') -> ols(f'y ~ {MANY} | .', wide, method='classo')
ols('y ~ d | .', exact(60), method='dense') -> ols('y ~ d | . - x0', exact(60), method='dense')
ols('y ~ d | .', twice) -> ols('y ~ d | . - t', twice)
ols('y ~ d | .', few.assign(t=df.y)) -> ols('y ~ d | . - t', few.assign(t=df.y))
ols('y ~ d | x + t', df.assign(t=df.d + df.o / 999)) -> ols('y ~ d | x + t', df.assign(t=df.d + df.o / 999)).diagnostics()
ols(F, df, cluster='g', cov_kwds={'groups': df.g}) -> ols(F, df, cluster='g')
ols(F, df, cov_type='cluster') -> ols(F, df, cov_type='cluster', cov_kwds={'groups': df.g})
ols(F, df, tuning='clustered') -> ols(F, df, tuning='clustered', cluster='g')
ols(F, df).conf_int(method='bootstrap') -> ols(F, df, cluster='g').conf_int(method='bootstrap')
ols(F, df, cluster=np.ones(N)) -> ols(F, df, cov_type='HC3')
ols(F, df, cluster=df.g.set_axis(df.index + N)) -> ols(F, df, cluster=df.g.to_numpy())
ols(F, shuffled, cluster=df.g) -> ols(F, shuffled, cluster=df.g.reindex(shuffled.index))
ols('y ~ d | g + x', df, cluster='g') -> ols('y ~ d | x', df, cluster='g', absorb='g') -> ols('y ~ d | I(g) + x', df, cluster='g')
scan('y ~ r + d', rare, cluster='h') -> scan('y ~ r + d', rare, cluster='h').summary_frame().reason
ols(F, df, schedule=1) -> ols(F, df, schedule=1, solver='alternating')
ols('y ~ x1 | .', wide, solver='alternating', maxiter=1) -> ols('y ~ x1 | .', wide, solver='newton') -> ols('y ~ x1 | .', wide, solver='alternating', maxiter=999)
ols(CROSSED, huge) -> ols(CROSSED, huge, tuning='calibrated') -> ols('y ~ d | x', huge, absorb='t')
ols('y ~ C(t) | d', ids) -> ols('y ~ d', ids, absorb='t')
ols('y ~ d | C(t):C(d)', ids) -> ols('y ~ d', ids, absorb='t')
ols('y ~ d my x', df.rename(columns={'x': 'my x'})) -> ols('y ~ d + `my x`', df.rename(columns={'x': 'my x'}))
ols('y ~ d + d:age | age', df) -> ols('y ~ d + d:center(age) | age', df)
ols('y ~ d | .', few.assign(t=df.index)) -> ols('y ~ d | . - t', few.assign(t=df.index)) -> ols('y ~ d | . + t', few.assign(t=df.index))
ols('y ~ ifelse(d > 0, factor(k), 9)', df) -> ols('y ~ ifelse(d > 0, as.character(factor(k)), 9)', df)
ols('y ~ as.numeric(t)', hours) -> ols("y ~ as.numeric(t, units='days')", hours)
ols('y ~ I(t - min(t) > 3)', hours) -> ols("y ~ I(as.numeric(t - min(t), units='days') > 3)", hours)
ols('y ~ sqrt(pmax(t - min(t)))', hours) -> ols("y ~ sqrt(pmax(as.numeric(t - min(t), units='days')))", hours)
ols('y ~ d.rank()', df).predict(df[:1]) -> ols('y ~ t', df.assign(t=df.d.rank())).predict({'t': 9})
classo.CLasso(df.y, df.d, df[['x']]).fit().predict(df[['d', 'z']]) -> classo.CLasso(df.y, df.d, df[['x']]).fit().predict(df[['d', 'z']].to_numpy())
ols('y ~ poly(x, 2)[:, 1]', df) -> ols('y ~ poly(x, 2)[, 2]', df) -> ols('y ~ poly(x, 4)[, seq(2, 4 - 1)]', df)
ols('y ~ poly(x, 2)[2]', df) -> ols('y ~ poly(x, 2)[, 2]', df)
ols('y ~ I(x > quantile(x)[0])', df) -> ols('y ~ I(x > quantile(x)[2])', df)
ols('y ~ as.numeric(s)', df) -> ols('y ~ as.numeric(factor(s))', df)
ols('y ~ interaction(g, h, sep="")', df) -> ols('y ~ d | interaction(g, h, sep="_")', df)
ols('y ~ relevel(factor(k), ref=1)', df) -> ols("y ~ relevel(factor(k), ref='1')", df)
ols('y ~ d | .', gaps, missing='raise') -> ols(F, gaps, missing='drop')
ols('y ~ d | .', gaps) -> ols('y ~ d | . - z', gaps) -> ols('y ~ d | .', gaps, missing='drop')
ols('y ~ d | .', few.assign(z=np.nan)) -> ols('y ~ d | . - z', few.assign(z=np.nan))
ols('y ~ bs(age, df=4)', df).predict({'age': 70}) -> ols('y ~ ns(age, df=4)', df).predict({'age': 70}) -> ols('y ~ bs(age, df=4, Boundary.knots=c(0, 99))', df).predict({'age': 70})
ols('y ~ cr(age, df=3) | x', df) -> ols("y ~ cr(age, df=3, constraints='center') | x", df) -> ols('y ~ ns(age, df=3) | x', df)
ols('y ~ d | x | g', df) -> ols('y ~ d | x', df, absorb='g')
ols('y + x ~ d', df) -> ols('I(y + x) ~ d', df)
ols('y ~ d + (1 | g)', df) -> ols('y ~ d', df, absorb='g') -> ols('y ~ d', df, cluster='g')
ols('y ~ 2*x', df) -> ols('y ~ I(2 * x)', df)
ols('y ~ (w + age)^0.5', df) -> ols('y ~ I(w^0.5)', df)
ols('y ~ age + age^2', df) -> ols('y ~ age + I(age**2)', df)
ols('y ~ d | . - C(z)', few) -> ols('y ~ d | . - z', few)
ols('y ~ d | .', lists) -> ols('y ~ d | . - t', lists)
ols('y ~ d | .', dates) -> ols('y ~ d | . - t + I(pd.to_datetime(t).dt.year)', dates)
ols('y ~ d | .', texts) -> ols('y ~ d | . + C(t)', texts) -> ols('y ~ d | .', texts.assign(t=pd.to_numeric(texts.t)))
ols(F, df.assign(w=df.w.astype(str)), weights='w') -> ols(F, df.assign(w=pd.to_numeric(df.w.astype(str))), weights='w')
ols(F, df).compare([]) -> ols(F, df).compare(methods=('classo', 'ds'))
ols(F, df, method='ds').plot_trace() -> ols(F, df, method='classo').history
ols(F, df).t_test('d = = 0') -> ols(F, df).t_test('d = 0')
type(ols(F, df)).load('fit') -> saved()
ols(F, df).get_prediction(df[:1]).se -> ols(F, df).effect('d')
ols(F, df).get_margeff(method='eyex', dummy=True) -> ols(F, df).get_margeff(method='eydx', dummy=True)
ols('y ~ 0 + d', df).get_margeff('zero', 'eyex') -> ols('y ~ 0 + d', df).get_margeff('zero', 'dydx')
ols(F, df).get_margeff(atexog=[1]) -> ols('y ~ age', df).get_margeff(atexog={'age': 40})
classo.CLasso(df.y, df.d, df[['x']]).fit().get_margeff('zero') -> classo.CLasso(df.y, df.d, df[['x']]).fit().get_margeff('mean')
ols('y ~ i(s, ref=c("a"))', df).get_margeff() -> ols('y ~ i(s, ref=c("a"))', df).effect('s')
ols(F, df, select_instruments=True) -> iv('y ~ e | x', df, 'z1 + o', select_instruments=True)
iv('y ~ e | x', df, 'z1 + o', select_instruments=True, cluster='g').conf_int(method='bootstrap') -> iv('y ~ e | x', df, 'z1 + o', select_instruments=True, cluster='g').conf_int(method='score')
iv('y ~ e | x', df, 'z1 + o', select_instruments=True).plot_score() -> iv('y ~ e | x', df, 'z1 + o', select_instruments=True).conf_int(method='score')
iv('y ~ e | x', df, 'o', select_instruments=True).t_test('e') -> iv('y ~ e | x', df, 'o', select_instruments=True).score_test()
logit('yes ~ d | x', df).robustness() -> ols('yes ~ d | x', df).robustness()
ate('y ~ k | x', df) -> ate('y ~ factor(k) | x', df) -> ols('y ~ k | x', df)
ate('o ~ yes | x', df, 'z') -> iv('o ~ yes | x', df, 'z')
ate('o ~ yes | x', df, estimand='late') -> ate('o ~ yes | x', df, instruments='I(d > 0)')
ate('o ~ yes | x', df, absorb='k') -> ate('o ~ yes | x + C(k)', df)
ate('o ~ yes | x', df, cov_type='cluster') -> ate('o ~ yes | x', df, cluster='g')
ate('o ~ yes | x', df).predict() -> ols('o ~ yes | x', df).predict()
ate('o ~ yes | x', df, maxiter=1) -> ate('o ~ yes | x', df, maxiter=99)
ate('o ~ yes | x', df, estimand='overlap', trim=0.1) -> ate('o ~ yes | x', df, estimand='overlap')
ate('o ~ yes | t', split) -> ate('o ~ yes | t', split, estimand='overlap') -> ate('o ~ yes | t', split, subset='abs(t) < 0.5')
ate('o ~ r | x', tails[:3000].assign(r=lambda t: t.r * (t.x > 0))) -> ate('o ~ r | x', tails[:3000].assign(r=lambda t: t.r * (t.x > 0)), subset='x > 0 & x < 1')
ols('y ~ d | s(C(k))', df) -> ols('y ~ d | C(k)', df) -> ols('y ~ d | s(x, C(k))', df)
ols('y ~ d | s(x, k=4)', df) -> ols('y ~ d | s(x)', df) -> ols('y ~ d | ns(x, df=4)', df)
ols('y ~ d | s(x):z', df) -> ols('y ~ d | s(x, z)', df)
ols('y ~ s(x, z)', df) -> ols('y ~ s(x)', df)
scan('y ~ d | s(age)', df) -> scan('y ~ d | ns(age, df=4)', df)
study(few, formula='y ~ d | s(x)', n=50) -> study(few, formula='y ~ d | ns(x, df=4)', n=50)
ate('y ~ d | .', widest) -> ate('y ~ d | I(.) + s(x1, x2)', widest)
ate('o ~ r | x', tails[:300], node_penalty=9) -> ate('o ~ r | x', tails[:300], node_penalty=9).balance()
ate('y ~ yes | x', df).robustness() -> ols('y ~ yes | x', df).robustness()
ols(F, df).selected_instruments -> iv('y ~ e | x', df, 'z1', select_instruments=True).selected_instruments
saved('y ~ d | C(9 * (x > 2.5))').predict(df) -> saved('y ~ d | C(9 * (x > 2.5))', include_data=True).predict(df)
saved('y ~ I(age in ages)').predict(df) -> saved('y ~ I(age in ages)', include_data=True).predict(df)
saved(absorb='g').predict(df) -> saved(absorb='g', include_data=True).predict(df)
saved('y ~ I(age == max(age))').predict(df) -> saved('y ~ I(age == max(age))', include_data=True).predict(df)
saved().resid -> saved(include_data=True).resid
saved('y ~ d.abs()').predict(df) -> saved('y ~ d.abs()', trusted=True).predict(df)
read('a,b\\nNA,1\\nx,2\\n') -> read('a,b\\nNA,1\\nx,2\\n', na_values=[])
read('a;b\\n1.250;1,5\\n2.500;2,5\\n') -> read('a;b\\n1.250;1,5\\n2.500;2,5\\n', decimal=',')
regressor('default') -> regressor('pandas')
study(wide, formula='y ~ x1 | .', n=20) -> study(wide.drop(columns='y'), coef={'x1': 1}, targets=['x1'])
study(few, formula=F, n=50, coef=[1]) -> study(few, formula=F, n=50)
study(few, formula=F) -> study(few, formula=F, n=50)
study(few) -> study(few, coef={'d': 1}, targets=['d'])
study(method='ds') -> study(methods=['classo', 'ds'])
""".strip().splitlines()


def outcome(code):
    """Return what was said, and whether that was an error."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            found = eval(code)
            found = found.summary() if hasattr(found, "summary") else found
        except (classo.ClassoError, AttributeError) as error:
            return str(error), True
        shown = " ".join(str(found).split())
        return " ".join(
            [*getattr(found, "notes", ()), shown, *(str(x.message) for x in seen)]
        ), False


provoked = cache(outcome)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_following_a_hint_removes_it(case):
    cause, *remedies = case.split(" -> ")
    first, refused = provoked(cause)
    given = [text for _, text in HINTS if text in first] or [first] * refused
    assert given
    for remedy in remedies:
        said, failed = outcome(remedy)
        assert not failed, said
        if not remedy.startswith(cause):  # a hint may only say where to read more
            assert not all(text in said for text in given), remedy


def test_no_hint_is_left_untried():
    said = " ".join(provoked(case.split(" -> ")[0])[0] for case in CASES)
    assert [where for where, text in HINTS if text not in said] == []


def refusal(work, *args, **options):
    with pytest.raises(classo.ClassoError) as caught:
        work(*args, **options)
    return str(caught.value)


@pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
def test_other_programs_words_are_answered_with_ours():
    def follow(message, start):
        ours = re.search(f"Here that is {start}(.*?)\\. (Choose|The options)", message)[1]
        return eval(f"scan('yes ~ d | z', df, {ours})")

    for option, words in vocabulary.VALUES.items():
        for word in words:
            assert follow(refusal(scan, F, df, **{option: word}), "").pvalues.notna().all()
    for word in vocabulary.OPTIONS:
        assert follow(refusal(ols, F, df, **{word: 1}), "written as in ").pvalues.notna().all()
    for word, sentence in vocabulary.ELSEWHERE.items():
        assert sentence in refusal(ols, F, df, **{word: 1})
    res = ols("y ~ d + x | z", df)
    for word in vocabulary.ADJUSTMENTS:
        assert res.adjust(re.search("Here that is '(.*?)'", refusal(res.adjust, word))[1]).size == 2
    assert "'fdr_bh'. Choose" in refusal(res.adjust, "fdr")
    assert "'HC1'. Choose" in refusal(ols, F, df, cov_type="robust")


TERMS = {
    **{"i.k": "C(k)", "ib2.k": "i(k, ref=2)", "c.age": "age", "df$age": "age", "ln(w)": "log(w)"},
    **{"L.x": "lag(x)", "l(x, 2)": "lag(x, 2)", "F.x": "lead(x)", "f(x, 2)": "lead(x, 2)"},
    **{"D.x": "diff(x)", "d(x)": "diff(x)", "asinh(x)": "np.arcsinh(x)"},
    **{"rcs(age)": "s(age)", "ordered(k)": "C(k, Poly)", "C(k, contr.sum)": "C(k, Sum)"},
    **{"factor(k, ordered=TRUE)": "C(k, Poly)", "C(k, helmert)": "C(k, Helmert)"},
    **{"C(k, contr.poly)": "C(k, Poly)"},
    **{"as.integer(k)": "as.numeric(k)", "c.age##c.age": "age + I(age^2)"},
    **{"k##c.age": "C(k)*age", "yes#c.x": "C(yes):x"},
}


@pytest.mark.parametrize(("theirs", "ours"), TERMS.items())
def test_other_programs_terms(theirs, ours):
    assert f" Write {ours}" in refusal(ols, f"y ~ {theirs}", df)
    assert np.isfinite(ols(f"y ~ {ours}", df.assign(t=df.index), time="t").bse).all()


def test_the_other_advice_on_terms():
    assert "absorb='g', always='C(g):age'" in refusal(ols, F, df, absorb="g[age]")
    assert ols(F, df, absorb="g", always="C(g):age").nobs == N
    assert ols("y ~ x.groupby(g).shift(1)", df).nobs == N - 24
    assert "constraints='center'" in refusal(ols, "y ~ cr(age, df=3) | x", df)
    assert "one outcome" in refusal(logit, "cbind(yes, count) ~ d", df)
    assert "pass cluster='g'" in refusal(cox, S + " + cluster(g)", df)
    tried = [*TERMS, "cluster(g)", "g[age]", "cbind(a, b)"]
    assert all(any(re.fullmatch(pattern, term) for term in tried) for pattern in advice.TERMS)


@pytest.mark.parametrize(
    ("word", "offered"),
    [("agee", "age"), ("Count", "count"), ("conut", "count"), ("coun", "count")]
    + [("z3", None), ("q", None), ("wage", "age"), ("income", None)],
)
def test_a_name_is_offered_only_for_a_slip(word, offered):
    found = re.search("Did you mean '(.*)'", refusal(ols, f"y ~ {word}", df))
    assert (found and found[1]) == offered


@pytest.mark.parametrize("values", [(1, 2), (-1, 1), (0, 1, 2), (1, 2, 3, 4), (0.2, 0.5, 0.9)])
def test_the_condition_offered_for_an_outcome_splits_it(values):
    data = df.assign(**{"my y": np.resize(values, N)})
    offered = re.search(r"such as (I\(.*\))\.", refusal(logit, "`my y` ~ d", data))[1]
    assert 0.2 < logit(f"{offered} ~ d", data).fittedvalues.mean() < 0.8


def test_every_printout_says_which_level_is_one():
    data = df.assign(status=np.where(df.yes, "case", "control"))
    res, said = logit("status ~ d | x", data), "status is 1 for 'control'"
    shown = res, res.summary(), res.get_margeff(), res.compare(), res.compare().summary()
    for one in (*shown, res.sensitivity(), scan("status ~ d + x", data, family="logit")):
        assert said in " ".join(str(one).split())
    other = re.search("write (.*) as the outcome", res.summary().notes[2])[1]
    assert logit(f"{other} ~ d | x", data).params["d"] == pytest.approx(-res.params["d"])
