"""Each model of one outcome, for the tests of what a file holds: its call, outcome and options."""

import classo_sm as classo

SINGLE_FITS = {
    "ols": (classo.ols, "y", {}),
    "logit": (classo.logit, "yes", {}),
    "probit": (classo.probit, "yes", {}),
    "poisson": (classo.poisson, "count", {}),
    "cox": (classo.cox, "Surv(t, yes)", {}),
    "iv": (classo.iv, "y", {"instruments": "z"}),
    "ate": (classo.ate, "y", {}),
}
