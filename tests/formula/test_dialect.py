"""Expressions that fixtures/r/expressions.R drew at random, against R's values for them."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from classo_sm import ClassoError, ClassoWarning
from classo_sm.formula import Source, build_design
from classo_sm.formula.r_language.r_functions import label

STORED = Path(__file__).parents[1] / "fixtures/r/expressions.json"


def frame(columns):
    data = pd.DataFrame(columns).assign(y=1.0)
    data["f"] = pd.Categorical(data.f, ["low", "none", "mid", "high"])
    return data.assign(start=pd.to_datetime(data.start), end=pd.to_datetime(data.end))


def hold_equal(term, r, data):
    """The rows, values and levels are R's; and so are new rows' values, and a subset's rows."""
    design, encoder = build_design(Source(f"y ~ {term}", data), scan=True)
    if "numbers" in r:
        expected = np.array(r["numbers"], float).reshape(len(data), -1)
    else:
        codes = np.array(r["codes"], float)
        expected = (codes[:, None] == np.arange(len(r["levels"]))) + 0 * codes[:, None]
        (recipe,) = encoder.recipes.values()
        assert list(map(label, recipe.levels)) == [re.sub(" ?Inf", "inf", x) for x in r["levels"]]
    known = ~np.isnan(expected).any(axis=1)
    assert_array_equal(design.kept, known)
    assert_allclose(design.columns, expected[known], rtol=1e-9, atol=1e-9)
    if "%in% m" not in term:  # a set that the new rows would change
        new = encoder.transform(data[3:9], np.arange(expected.shape[1]))
        assert_array_equal(new.complete, known[3:9])
        assert_allclose(new.columns, np.nan_to_num(expected[3:9]), rtol=1e-9, atol=1e-9)
    if r.get("levels") == ["FALSE", "TRUE"] and term.startswith("I("):
        chosen = build_design(Source("y ~ x", data), subset=term[2:-1])[0]
        assert_array_equal(chosen.kept, expected[:, 1] == 1)


def compared(stored, convert):
    """Return the terms that differ from R's, and those that are refused, each with the reason."""
    data, wrong, refused = convert(frame(stored["data"])), {}, {}
    for term, r in stored["terms"].items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ClassoWarning)
                hold_equal(term, r, data)
        except ClassoError as error:
            refused[term] = str(error)
        except AssertionError as error:
            wrong[term] = str(error)
    return wrong, refused


def test_each_expression_is_rs_or_is_refused():
    stored = json.loads(STORED.read_text())
    wrong, refused = compared(stored, lambda data: data)
    assert len(stored["terms"]) >= 1000 and not wrong
    assert len(refused) < 0.05 * len(stored["terms"])


def test_how_the_columns_are_stored_changes_no_meaning():
    stored = json.loads(STORED.read_text())
    stored["terms"] = dict(list(stored["terms"].items())[:300])
    refusals = compared(stored, lambda data: data)[1]

    def dated(data):
        return data.assign(start=data.start.dt.date, end=data.end.astype("M8[s]"), k=1.0 * data.k)

    for convert in (
        pd.DataFrame.convert_dtypes,
        lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
        dated,
    ):
        wrong, refused = compared(stored, convert)
        assert not wrong and refused.keys() == refusals.keys()
