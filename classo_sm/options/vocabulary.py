"""What users of R, Stata, statsmodels and scikit-learn may type, and our words for it.

Keys are in lower case, without dots, dashes or underscores.
"""

from __future__ import annotations

import re
from collections.abc import Mapping


def _words(groups: dict[str, str]) -> dict[str, str]:
    return {word: ours for words, ours in groups.items() for word in words.split()}


VALUES: dict[str, dict[str, str]] = {
    "cov_type": _words(
        {
            "robust hetero heteroskedastic stata": "cov_type='HC1'",
            "white sandwich": "cov_type='HC0'",
            "hc jackknife hc4 hc5": "cov_type='HC3'",
            "iid ols classical const standard unadjusted oim": "cov_type='nonrobust'",
            "newey neweywest nw kernel": "cov_type='HAC'",
            "clustered crv1 cr1 cr1s": "cov_type='cluster', cluster='g'",
            "crv3 cr3 cr2 clusterjk": "cluster='g'",
            "twoway": "cluster='g + h'",
        }
    ),
    "method": _words(
        {
            "pds pdslasso doubleselection doublelasso dsregress": "method='double_selection'",
            "debiased desparsified lassoproj": "method='ds'",
            "postlasso": "method='post_lasso'",
            "pinv qr mle": "method='ols'",
        }
    ),
    "tuning": _words(
        {
            "plugin rlasso": "tuning='rigorous', method='double_selection'",
            "lambdamin": "tuning='cv'",
        }
    ),
    "family": _words(
        {
            "logistic bernoulli": "family='logit'",
            "normal linear ols": "family='gaussian'",
            "quasipoisson ppml": "family='poisson'",
        }
    ),
    "missing": _words(
        {"omit naomit naexclude": "missing='drop'", "fail nafail": "missing='raise'"}
    ),
    "penalty_type": _words({"l1": "penalty_type='lasso'"}),
}
ADJUSTMENTS = _words(
    {
        "fdr bh benjaminihochberg fdri": "'fdr_bh'",
        "by benjaminiyekutieli fdrn": "'fdr_by'",
        "rw rwolf romanowolf wy westfallyoung maxt": "'romano-wolf'",
        "h fwer": "'holm'",
        "b": "'bonferroni'",
    }
)
OPTIONS = _words(
    {
        "vcov vce se setype robust": "cov_type='HC1'",
        "groups clustervar": "cluster='g'",
        "psu ids": "cluster='g'",
        "stratum svystrata": "sampling_strata='k'",
        "panelid unit entity": "panel='g'",
        "fe fixef fixedeffects": "absorb='g'",
        "w aweight aw varweights": "weights='w'",
        "pweight pw": "weights='w', cov_type='HC1'",
        "partial unpenalized unpenalised": "always='x'",
        "naaction": "missing='drop'",
        "if where": "subset='x > 0'",
        "alpha lam lambda": "penalty=0.1",
        "randomstate": "seed=1",
        "maxit iterate": "maxiter=100",
        "lags maxlags": "cov_type='HAC', cov_kwds={'maxlags': 4}",
    }
)
# Words for something that is no option here at all.
ELSEWHERE = _words(
    {
        "family link": "Each model has a function: classo.logit, classo.probit or classo.poisson.",
        "intercept fitintercept noconstant": "For no intercept, write '0 +' in the formula.",
        "entry status": "Write the times in the formula, as in Surv(entry, time, event).",
        "contrasts": "Write a contrast in the formula, as in C(g, Sum).",
        "level conflevel": "Give the level to the result, as in conf_int(alpha=0.1).",
        "freqweights fweight fw": "Weights here are not counts. Repeat each row by its count.",
    }
)


def ours(words: Mapping[str, str], theirs: object) -> str | None:
    return words.get(re.sub(r"[-._ ]", "", str(theirs).casefold()))
