"""Check the user's options, and settle the defaults that depend on one another."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..core.settings import Noise, Settings
from ..design import Design
from ..exceptions import DataError, OptionError, did_you_mean

CLUSTERED = ("cluster", "cluster-crv3")
_CHOICES = {
    "method": ("classo", "ds", "up", "double_selection", "post_lasso", "ols"),
    "tuning": ("calibrated", "quantile", "universal", "cv", "rigorous"),
    "penalty_type": ("lasso", "mcp", "scad"),
    "solver": ("newton", "alternating"),
    "cov_type": ("nonrobust", "plugin", "HC0", "HC1", "HC2", "HC3", "HAC", *CLUSTERED),
    "missing": ("drop", "raise"),
}
_TUNINGS = {"ds": "quantile", "up": "quantile", "double_selection": "rigorous"}
_SOLVING = ("solver", "schedule")
_PENALISING = ("tuning", "penalty", "node_penalty", "penalty_type")
# What each method has no use for.
_UNUSED = {
    "classo": (),
    "up": ("node_penalty",),
    "ds": (*_SOLVING, "penalty_type"),
    "double_selection": (*_SOLVING, "penalty_type"),
    "post_lasso": (*_SOLVING, "penalty_type", "node_penalty"),
    "ols": (*_SOLVING, *_PENALISING),
}
_COV_KWDS = {
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
    **dict.fromkeys(CLUSTERED, ("groups", "use_correction", "df_correction")),
}
DATA_OPTIONS = ("always", "absorb", "weights", "instruments", "offset", "exposure", "missing")


@dataclass(frozen=True, eq=False)
class Options:
    """The options as given. None stands for a default that depends on the others."""

    kind: str  # "ols", "logit", "poisson" or "iv"
    method: str = "classo"
    tuning: str | None = None
    penalty: float | None = None
    node_penalty: float | None = None
    penalty_type: str = "lasso"
    solver: str = "newton"
    schedule: float = 0.0
    maxiter: int = 1000
    tol: float = 1e-8
    seed: int = 0
    cov_type: str | None = None
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)  # its groups move to `cluster`
    use_t: bool | None = None
    cluster: Any = None
    always: Any = None
    absorb: Any = None
    weights: Any = None
    instruments: Any = None
    offset: Any = None
    exposure: Any = None
    missing: str = "drop"

    def changed(self, changes: Mapping[str, Any], has_bar: bool = True) -> Options:
        """Apply and check changes. An earlier option that no longer applies lies dormant."""
        given = {name: _checked(name, value) for name, value in changes.items()}
        new = replace(self, **{**given, **self._covariance_changes(given)})
        stated = [name for name, value in given.items() if not _is_default(name, value)]
        new._refuse_misfits(stated, has_bar)
        return new

    def _covariance_changes(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if not {"cov_type", "cov_kwds", "cluster"} & set(given):
            return {}
        kwds = dict(given.get("cov_kwds", {}))
        if "groups" in kwds and given.get("cluster") is not None:
            raise OptionError("Give the clusters once: as cluster= or as cov_kwds['groups'].")
        named = _snapshot(kwds.pop("groups")) if "groups" in kwds else given.get("cluster")
        cluster = self.cluster if named is None and "cluster" not in given else named
        kind = given.get("cov_type", self.cov_type)
        if "cov_type" not in given and (kind in CLUSTERED) != (cluster is not None):
            kind = None if named is not None or kind in CLUSTERED else kind
        resolved = kind or ("cluster-crv3" if cluster is not None else "nonrobust")
        if named is not None and resolved not in CLUSTERED:
            raise OptionError(
                f"cov_type={kind!r} does not use clusters. Leave cov_type out, or leave them out."
            )
        if resolved in CLUSTERED and cluster is None:
            raise OptionError(
                f"cov_type={kind!r} needs the clusters. Pass cluster='column name', or "
                "cov_kwds={'groups': labels}."
            )
        before = self.cov_type or ("cluster" if self.cluster is not None else None)
        if "cov_kwds" not in given and _COV_KWDS.get(resolved) == _COV_KWDS.get(before or ""):
            kwds = dict(self.cov_kwds)
        return {"cov_type": kind, "cluster": cluster, "cov_kwds": _checked_kwds(resolved, kwds)}

    def _refuse_misfits(self, stated: list[str], has_bar: bool) -> None:
        def refuse(names: tuple[str, ...], reason: str) -> None:
            for name in stated:
                if name in names:
                    raise OptionError(f"{name}= does not apply {reason}")

        if not has_bar:
            idle = ("method", *_SOLVING, *_PENALISING)
            refuse(
                tuple(name for name in idle if getattr(self, name) not in (0.0, "ols")),
                "to a formula with no '|', which penalises nothing. Add controls after a bar, "
                "as in 'y ~ x | .', or leave the option out.",
            )
        refuse(_UNUSED[self.method], f"to method={self.method!r}. Leave it out.")
        if self.tuning == "rigorous" and self.method != "double_selection":
            refuse(("tuning",), "as 'rigorous' to any method but 'double_selection'.")
        if self.solver != "alternating":
            refuse(("schedule",), "to Newton's method. Add solver='alternating'.")
        if self.kind in ("logit", "poisson"):
            refuse(
                ("absorb",),
                f"to a {self.kind} model, whose effects cannot be removed by taking means. "
                "Give them as always='C(name)'.",
            )
        else:
            refuse(("offset",), "to a linear model. Subtract it from the outcome: 'I(y - o) ~'.")
        if self.kind != "poisson":
            refuse(("exposure",), "here: only a count has an exposure. Use classo.poisson.")
        if self.kind != "iv":
            refuse(("instruments",), "here. Use classo.iv, which fits a linear model.")
        elif self.instruments is None:
            raise OptionError("Name the instruments, as in instruments='z1 + z2'.")
        elif self.method in ("ds", "up", "post_lasso"):
            raise OptionError(
                f"method={self.method!r} takes the targets as exogenous, so it does not apply "
                "with instruments. Use 'classo', 'double_selection' or 'ols'."
            )
        elif self.cov_type == "plugin":
            raise OptionError(
                "cov_type='plugin' takes the noise from a fit that ignores the instruments, so "
                "it does not apply. Use 'nonrobust' or a robust type."
            )

    def same_data(self, other: Options) -> bool:
        """Whether both ask for the same rows and columns, clusters aside."""
        return all(_same(getattr(self, name), getattr(other, name)) for name in DATA_OPTIONS)

    def same_clusters(self, other: Options) -> bool:
        return _same(self.cluster, other.cluster)

    def settings(self, has_bar: bool) -> Settings:
        """Return what decides the estimate. Options that the method ignores are reset."""
        method = self.method if has_bar else "ols"
        used = replace(self, **{name: _DEFAULTS[name] for name in _UNUSED[method]})
        own = _TUNINGS.get(method, "calibrated")
        return Settings(
            method,
            own if used.tuning is None or used.tuning == "rigorous" else used.tuning,
            used.penalty,
            used.node_penalty,
            used.penalty_type,
            used.solver,
            used.schedule,
            used.maxiter,
            used.tol,
            used.seed,
        )

    def noise(self, design: Design) -> Noise:
        """Return what decides the covariance."""
        linear = self.kind in ("ols", "iv")
        kind = self.cov_type
        if kind is None and design.clusters:
            kind = "cluster-crv3"
        elif kind is None and not linear and design.weights is not None:
            kind = "HC1"  # the scale of the weights would otherwise set the errors' size
        elif kind is None:
            settings = self.settings(design.has_bar)
            papers = settings.method in ("classo", "ds", "up") and self.kind == "ols"
            kind = "plugin" if papers and settings.tuning in ("quantile", "universal") else None
        kind = kind or "nonrobust"
        clusters = design.clusters if kind in CLUSTERED else ()
        for grouping in clusters:
            if grouping.size < 2:
                raise DataError(
                    f"The clusters {grouping.name!r} have one level in the rows used. Cluster "
                    "on something finer, or use cov_type='HC3'."
                )
        by_default = bool(clusters) or (kind == "nonrobust" and linear)
        return Noise(
            kind,
            tuple(grouping.codes for grouping in clusters),
            np.array(self.cov_kwds["kernel"]) if kind == "HAC" else None,
            self.cov_kwds.get("use_correction", kind != "HAC"),
            self.cov_kwds.get("df_correction", True),
            by_default if self.use_t is None else self.use_t,
        )


_DEFAULTS = {f.name: getattr(Options("ols"), f.name) for f in fields(Options)[1:]}


def _same(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, str) and isinstance(b, str) and a == b)


def _is_default(name: str, value: Any) -> bool:
    return value is None if _DEFAULTS[name] is None else bool(value == _DEFAULTS[name])


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """Return the choice that ``value`` names, in any case of letters."""
    for known in choices:
        if isinstance(value, str) and value.casefold() == known.casefold():
            return known
    raise OptionError(
        f"{name}={value!r} is not known.{did_you_mean(str(value), choices)} "
        f"Choose from {', '.join(map(repr, choices))}."
    )


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, below: float = math.inf, zero: bool = False) -> float:
    """Return a number above 0, or at it if ``zero``, and under ``below``."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and (0 < value < below or (zero and value == 0))):
        span = "0 or more" if zero else "above 0"
        span += f" and below {below:g}" if below < math.inf else ""
        raise OptionError(f"{name} must be a finite number, {span}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _checked(name: str, value: Any) -> Any:
    if name not in _DEFAULTS:
        raise OptionError(
            f"There is no option {name!r}.{did_you_mean(name, _DEFAULTS)} "
            f"The options are {', '.join(_DEFAULTS)}."
        )
    if value is None and (_DEFAULTS[name] is None or name == "cov_kwds"):
        return _DEFAULTS[name]
    if name in _CHOICES:
        return choice(name, value, _CHOICES[name])
    if name in ("penalty", "node_penalty", "schedule"):
        return number(name, value, zero=True)
    if name == "tol":
        return number(name, value, below=1.0)
    if name in ("maxiter", "seed"):
        return whole(name, value, 1 if name == "maxiter" else 0)
    if name == "use_t":
        return flag(name, value)
    if name == "cov_kwds" and not isinstance(value, Mapping):
        raise OptionError(f"cov_kwds must be a dict, not {type(value).__name__}.")
    return _snapshot(value)


def _snapshot(value: Any) -> Any:
    """Copy an array of the user's, so that changing it later cannot reach a fit or fool a refit."""
    return (
        value.copy() if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list) else value
    )


def _checked_kwds(kind: str, kwds: dict[str, Any]) -> dict[str, Any]:
    """Check statsmodels' keys. A HAC kernel becomes its list of weights."""
    known = _COV_KWDS.get(kind, ())
    for key, value in kwds.items():
        if key not in known:
            takes = f"takes {', '.join(known)}" if known else "takes none"
            raise OptionError(
                f"cov_kwds[{key!r}] does not apply to cov_type={kind!r}, which {takes}."
                + did_you_mean(str(key), known)
            )
        if key.endswith("_correction"):
            kwds[key] = flag(key, value)
    if kind != "HAC":
        return kwds
    if "maxlags" not in kwds:
        raise OptionError("cov_type='HAC' needs cov_kwds={'maxlags': the number of lags}.")
    lags = kwds["maxlags"] = whole("maxlags", kwds["maxlags"], 0)
    kernel = kwds.pop("weights_func", kwds.get("kernel", "bartlett"))
    if callable(kernel):
        kernel = kernel(lags)
    elif isinstance(kernel, str):
        slope = choice("kernel", kernel, ("bartlett", "uniform")) == "bartlett"
        kernel = 1 - slope * np.arange(lags + 1) / (lags + 1)
    kernel = np.asarray(kernel)
    if (
        kernel.shape != (lags + 1,)
        or kernel.dtype.kind not in "fiu"
        or not np.isfinite(kernel).all()
    ):
        raise OptionError(f"The HAC kernel must give {lags + 1} finite weights, from lag 0 up.")
    return {**kwds, "kernel": [float(weight) for weight in kernel]}
