"""A default file, or a pickle after remove_data(), holds nothing of one row or person."""

import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from single_fits import SINGLE_FITS

import classo_sm as classo

pytestmark = pytest.mark.filterwarnings("ignore::classo_sm.ClassoWarning")
N = 240
MODELS = SINGLE_FITS | {
    "outcomes": (classo.ols, "c(y, log(t))", {}),
    "groups": (classo.ate, "y", {"by": "x > 0"}),
    "scan": (classo.scan, "y", {}),
}
# The right side of the formula, and the options. Every label that has MARK is of a few rows.
ROLES = {
    "control": ("d | x + some", {}),
    "coded control": ("d | x + C(some, Sum):x + factor(number)", {}),
    "dot": ("d | . - y - yes - count - t - z - person - group - number - w - visit", {}),
    "target": ("d + some | x", {}),
    "contrasted target": ("d + C(some, Helmert) | x", {}),
    "fixest's i": ("d | i(some, x)", {}),
    "positions": ("d | x + as.numeric(factor(person))", {}),
    "always": ("d | x", {"always": "some"}),
    "instrument": ("d | x", {"instruments": "z + some"}),
    "absorbed": ("d | x", {"absorb": "group"}),
    "strata": ("d | x", {"strata": "group"}),
    "cluster": ("d | x", {"cluster": "person"}),
    "panel": ("d | lag(x) + lag(some)", {"time": "visit", "panel": "group"}),
    "weights": ("d | x", {"weights": "w"}),
    "offset": ("d | x + offset(w / 99)", {}),
    "subset": ("d | x", {"subset": "person not in cases & number != 7700001"}),
    "idle subset": ("d | x", {"subset": "person != 'MARK none'"}),
    "listed": ("d | x + I(person %in% cases)", {}),
}


def marked(seed):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(N, 3)), columns=["y", "x", "z"])
    rows, odd = rng.permutation(N), ["MARK a", "MARK b]'s", 'MARK "c"\\', "MARK d[T.e]"]
    df = df.assign(
        d=1 * (df.z + rng.normal(size=N) > 0),
        yes=1 * (rows % 6 == 0) if seed % 2 else rng.integers(0, 2, N),
        count=rng.poisson(2, N),
        t=rng.exponential(size=N),
        w=rng.uniform(1, 2, N),
        person=[f"MARK {k // 2}" for k in rows],
        group=[f"MARK {k // 6}" for k in rows],
        visit=rows % 6,
        some=[odd[k // 3] if k < 12 else "uv"[k % 2] for k in rows],
        number=np.where(rows < 12, 7700001 + rows // 3, rows % 2),
    )
    df.loc[rows < 3, "y"] += 30  # so that a rare level is selected
    return df.set_axis([f"MARK row {k}" for k in range(N)])


def contents(res, path):
    res.save(path)
    with zipfile.ZipFile(path) as archive:
        members = [archive.read(name) for name in archive.namelist()]
    res.remove_data()
    return b"".join([*members, pickle.dumps(res)])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_no_marked_label_or_value_is_kept(name, seed, tmp_path):
    (model, outcome, own), df, fitted = MODELS[name], marked(seed), 0
    cases = ["MARK 3", "MARK 4", "MARK 5", "MARK 6", "MARK 7"]  # noqa: F841
    for role, (terms, options) in ROLES.items():
        try:
            res = model(f"{outcome} ~ {terms}", df, **{**own, **options})
        except classo.ClassoError:  # this model has no such role
            continue
        fitted, params = fitted + 1, res.params.to_numpy()
        kept = contents(res, tmp_path / "fit")
        assert b"MARK" not in kept and b"770000" not in kept, role
        assert not any(x.tobytes() in kept for x in df[["y", "x", "t", "w"]].to_numpy().ravel()), (
            role
        )
        for one in res, classo.load(tmp_path / "fit"):
            assert_allclose(one.params, params)
            assert "MARK" not in str(one.summary())
    assert fitted >= 10


def test_a_network_names_no_level(tmp_path):
    res = classo.network(marked(0)[["y", "x", "z", "some"]], always="some")
    assert b"MARK" not in contents(res, tmp_path / "fit")


def test_a_rare_levels_coefficient_is_left_out_and_the_others_predict(tmp_path):
    res = classo.ols("y ~ d | x + some", df := marked(0))
    res.save(tmp_path / "fit")
    loaded, common = classo.load(tmp_path / "fit"), df[df.some.isin(["u", "v"])]
    assert res.nuisance_params.max() > 10 and list(loaded.nuisance_params.index) == [
        *["Intercept", "x", "some[u]", "some[v]"]
    ]
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        arrays = [np.load(io.BytesIO(archive.read(x))) for x in archive.namelist()[1:]]
    assert not any(res.nuisance_params.max() in x for x in arrays)
    assert_allclose(loaded.predict(common), res.predict(common))
    with pytest.raises(classo.DataError, match="include_data=True"):
        loaded.predict(df)


def test_what_needs_the_people_asks_for_the_data(tmp_path):
    df, cases = marked(0), ["MARK 3", "MARK 4", "MARK 5"]  # noqa: F841
    for res, method in [
        (classo.ols("y ~ d | x", df, absorb="group"), "predict"),
        (classo.ols("y ~ d + I(person %in% cases)", df), "predict"),
        (classo.cox("Surv(t, yes) ~ d | x", df), "predict_survival"),
    ]:
        res.save(tmp_path / "fit")
        assert str(classo.load(tmp_path / "fit").summary()) == str(res.summary())
        with pytest.raises(classo.ClassoError, match="include_data=True"):
            getattr(classo.load(tmp_path / "fit"), method)(df)
        res.save(tmp_path / "fit", include_data=True)
        assert_allclose(
            getattr(classo.load(tmp_path / "fit"), method)(df), getattr(res, method)(df)
        )


def test_only_a_file_of_ours_is_replaced(tmp_path):
    res = classo.ols("y ~ d", df := marked(0))
    df.to_csv(tmp_path / "a.csv")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("manifest.json", "{}")
    for path in tmp_path / "a.csv", tmp_path / "a.zip":
        before = path.read_bytes()
        with pytest.raises(classo.DataError, match="not replaced"):
            res.save(path)
        assert path.read_bytes() == before
