"""Tell maketables how to read our results, once the user has imported it.

Its extractor for statsmodels takes anything that has ``params``, and is asked before any that is
registered later. So ours must go to the front of its list.
"""

from __future__ import annotations

import sys
from typing import Any

import pandas as pd

_ATTRIBUTES = {
    **{"N": "nobs", "r2": "rsquared", "adj_r2": "rsquared_adj", "pseudo_r2": "prsquared"},
    **{
        name: name
        for name in ("llnull", "aic", "bic", "df_model", "df_resid", "fvalue", "f_pvalue")
    },
    "ll": "llf",
}


class Extractor:
    """maketables' ``ModelExtractor`` protocol."""

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def can_handle(self, model: Any) -> bool:
        return isinstance(model, self._kind)

    def coef_table(self, model: Any) -> pd.DataFrame:
        table = model.summary_frame().iloc[:, :4].set_axis(["b", "se", "t", "p"], axis=1)
        for level in (95, 90):
            table[[f"ci{level}l", f"ci{level}u"]] = model.conf_int(1 - level / 100)
        if (ratios := model._ratios(0.05)) is not None:
            table[["ratio", "ratio95l", "ratio95u"]] = ratios.iloc[:, :3].to_numpy()
        return table.rename_axis("Coefficient")

    def depvar(self, model: Any) -> str:
        return str(model.model.endog_names)

    def fixef_string(self, model: Any) -> str | None:
        return "+".join(map("^".join, model._absorbed)) or None  # as pyfixest has them

    def stat(self, model: Any, key: str) -> Any:
        setup = model._record.setup
        if key == "se_type":
            return f"by: {'+'.join(setup.cluster_names)}" if setup.cluster_names else setup.cov_type
        if key == "n_clusters":
            return ", ".join(f"{count:,}" for count in setup.cluster_counts) or None
        if key in _ATTRIBUTES:
            return getattr(model, _ATTRIBUTES[key], None)
        return model._table_rows().get(key) or None

    def vcov_info(self, model: Any) -> dict[str, Any]:
        names = model._record.setup.cluster_names
        return {"vcov_type": model.cov_type, "clustervar": "+".join(names) or None}

    def default_stat_keys(self, model: Any) -> list[str]:
        # A row's label is looked up for the first column's package alone, so these are their own.
        controls = ["Controls offered", "Controls selected", "Controls fitted freely"]
        own = ["Method", *controls, "Other controls", "First-stage F", "Imputations", "n_clusters"]
        return ["N", "se_type", *(key for key in own if self.stat(model, key))]

    def supported_stats(self, model: Any) -> set[str]:
        keys = {*_ATTRIBUTES, *self.default_stat_keys(model)}
        return {key for key in keys if self.stat(model, key) is not None}

    def var_labels(self, model: Any) -> None:
        return None

    stat_labels = sample_split = var_labels


def register(kind: type) -> None:
    """Put our extractor first, if maketables is imported and that is not done yet."""
    listed = getattr(sys.modules.get("maketables.extractors"), "_EXTRACTOR_REGISTRY", [])
    if listed and not isinstance(listed[0], Extractor):
        listed.insert(0, Extractor(kind))
