"""The keys of a saved file, and the field that each one holds: see docs/saving.md.

The keys are a stored format, and never change. When a field is renamed, give its new name
beside its old key, as in ``_keys("...", old_key="new_field")``. A field that is added needs a
default, since older files lack it.

SETUP and OPTIONS each have one more key, "kind": the name of the function that fits the model.
"""

from __future__ import annotations


def _keys(same: str, **renamed: str) -> dict[str, str]:
    return {key: key for key in same.split()} | renamed


SETUP = _keys(
    "formula endog_name method tuning penalty_type cov_type use_t seed nobs dropped penalty "
    "sigma notes cluster_names cluster_counts estimand matched"
)
TERM = _keys("name size levels coding")
FIT = _keys(
    "names params cov df_resid df_inference scale history converged column_names coef basis "
    "selected unpenalised_names unpenalised effects first_stage array_targets "
    "df has_constant selected_instruments weak_set baselines follow_up events dense withheld"
)
SUPPORT = _keys("scales total fitted most root")
RATIO_TEST = _keys("position terms df centre scale")
CHECKS = _keys("table notes assumption")
MARGINS = _keys("names params bse df notes changes")
AVERAGE = _keys("arms assigned trim log_ratios histograms controls imbalance means binary")
AIM = _keys("estimand trim")
SCAN = _keys("names params bse df reasons cautions columns dense")
NETWORK = _keys("names correlations errors nobs dropped notes")
ROWS = _keys("resid fitted target_resid linear")
OPTIONS = _keys(
    "method tuning penalty node_penalty penalty_type solver schedule maxiter tol seed firth "
    "cov_type cov_kwds use_t always absorb strata ties instruments select_instruments missing"
)
# The options that name a column, or give a value for each row. So does each set of clusters.
VECTORS = _keys("weights offset exposure subset")
