"""The lines that start a method's example, by making the result that it is called on."""

_TABLE = """\
>>> df = classo.make_sparse_regression(200, 50, "independent", seed=1)
"""

TREATED = """\
>>> df = classo.make_sparse_regression(500, 20, "independent", seed=1)
>>> df["d"] = 1 * (df.x1 / 2 + df.pop("x20") > 0)  # x1 confounds it
>>> df["y"] += df.d  # the true effect is 1
"""

_TRIAL = """\
>>> df = classo.make_sparse_regression(200, 20, "independent", seed=1)
>>> df["d"] = 1 * (df.pop("x20") > 0)  # as good as a coin
>>> df["y"] += df.d  # the true effect is 1
"""

FIT = f"""{_TABLE}\
>>> res = classo.ols("y ~ x3 + x7 | .", df)  # the true coefficients are -2 and 0
"""

FACTOR = f"""{_TABLE}\
>>> df["arm"] = ["a", "b", "c", "c"] * 50
>>> df["y"] += df.arm == "c"  # only c differs from a
>>> res = classo.ols("y ~ arm | .", df)
"""

OUTCOMES = f"""{_TABLE}\
>>> res = classo.ols("c(y, x9) ~ x3 | .", df)
"""

LOGIT = """\
>>> df = classo.make_sparse_regression(500, 50, "logit", seed=1)
>>> res = classo.logit("y ~ x1 | .", df)
"""

COX = """\
>>> df = classo.make_sparse_regression(300, 50, "cox", seed=1)  # y is censored at 1
>>> res = classo.cox("Surv(y, y < 1) ~ x1 | .", df)
"""

AVERAGE = f"""{TREATED}\
>>> res = classo.ate("y ~ d | .", df)
"""

TRIAL = f"""{_TRIAL}\
>>> res = classo.ate("y ~ d | .", df, randomized=True)
"""

TRIAL_OUTCOMES = f"""{_TRIAL}\
>>> res = classo.ate("c(y, x9) ~ d | .", df, randomized=True)
"""

SCAN = f"""{_TABLE}\
>>> res = classo.scan("y ~ .", df)  # x1 to x5 matter
"""

NETWORK = """\
>>> df = classo.make_sparse_regression(400, 6, seed=1)  # each x is tied to its neighbours
>>> res = classo.network(df[["x1", "x2", "x3"]])
"""

IMPUTED = f"""{TREATED}\
>>> from statsmodels.imputation.mice import MICEData
>>> df.loc[:49, "x2"] = None
>>> imputer = MICEData(df)
>>> tables = [imputer.next_sample().copy() for _ in range(3)]
"""

REGRESSOR = """\
>>> X = classo.make_sparse_regression(200, 50, "independent", seed=1)
>>> y = X.pop("y")
>>> model = classo.CLassoRegressor(targets=["x3"]).fit(X, y)
"""
