"""Settle ``cov_type``, ``cov_kwds`` and the groups of rows, which depend on one another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core.covariances import COVARIANCES, Covariance
from ..core.covariances.serial import HAC
from ..exceptions import OptionError, did_you_mean
from .checking import choice, flag, snapshot, whole

USUAL, USUAL_CLUSTERED = "HC3", "cluster-crv3"


class CovarianceOptions(NamedTuple):
    cov_type: str | None
    cov_kwds: Mapping[str, Any]
    cluster: Any
    sampling_strata: Any
    time: str | None
    panel: str | None

    @property
    def grouped(self) -> bool:
        """Whether there are clusters. In a stratified sample with none named, each row is one."""
        return self.cluster is not None or self.sampling_strata is not None

    @property
    def covariance(self) -> Covariance:
        """The type named, or one that takes the same keywords as the default will."""
        if self.cov_type:
            return COVARIANCES[self.cov_type]
        if self.grouped or self.panel:
            return COVARIANCES[USUAL_CLUSTERED]
        return COVARIANCES[HAC.name if self.time else USUAL]

    def changed(self, given: Mapping[str, Any], has_units: bool) -> CovarianceOptions:
        """Apply changes, keeping what still applies. With ``has_units``, those can be clusters."""
        if given.keys().isdisjoint(self._fields):
            return self
        kwds = dict(given.get("cov_kwds", {}))
        if "groups" in kwds and given.get("cluster") is not None:
            raise OptionError("Give the clusters once: as cluster= or as cov_kwds['groups'].")
        named = snapshot(kwds.pop("groups")) if "groups" in kwds else given.get("cluster")
        cluster = self.cluster if named is None and "cluster" not in given else named
        strata = given.get("sampling_strata", self.sampling_strata)
        order = given.get("time", self.time), given.get("panel", self.panel)
        new = CovarianceOptions(given.get("cov_type", self.cov_type), kwds, cluster, strata, *order)
        added = named is not None or given.get("sampling_strata") is not None
        grouped = new.grouped or has_units
        if "cov_type" not in given and (not grouped if new.covariance.clustered else added):
            new = new._replace(cov_type=None)  # it gives way to new clusters, or to their removal
        cov_type = new.cov_type
        if added and not new.covariance.clustered:
            what = "strata" if named is None else "clusters"
            raise OptionError(
                f"cov_type={cov_type!r} does not use {what}. Leave cov_type out, or leave them out."
            )
        if new.covariance.clustered and not grouped:
            raise needs_clusters(new.covariance.name)
        if "cov_kwds" not in given and new.covariance.keywords == self.covariance.keywords:
            kwds = dict(self.cov_kwds)
        return new._replace(cov_kwds=_checked_kwds(new.covariance, kwds))


def needs_clusters(cov_type: str) -> OptionError:
    return OptionError(
        f"cov_type={cov_type!r} needs the clusters. Pass cluster='column name', or "
        "cov_kwds={'groups': labels}."
    )


def _checked_kwds(covariance: Covariance, kwds: dict[str, Any]) -> dict[str, Any]:
    """Check statsmodels' keys. A HAC kernel becomes its list of weights."""
    known = covariance.keywords
    for key, value in kwds.items():
        if key not in known:
            takes = f"takes {', '.join(known)}" if known else "takes none"
            raise OptionError(
                f"cov_kwds[{key!r}] does not apply to cov_type={covariance.name!r}, which "
                f"{takes}." + did_you_mean(str(key), known)
            )
        if key.endswith("_correction"):
            kwds[key] = flag(key, value)
    if "maxlags" not in known or not kwds:
        return kwds
    if "maxlags" not in kwds:
        raise OptionError(
            f"cov_kwds[{next(iter(kwds))!r}] needs 'maxlags' too. With neither, "
            f"cov_type={covariance.name!r} uses the jackknife."
        )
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
