"""Estimate an average effect again, under changed options."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

from patsy import EvalEnvironment

from ..docstrings import documented, examples
from ..exceptions import OptionError
from ..options.options import Options
from ..options.signatures import CALLER, UNCHANGED, Clusters, Column, Terms, given, other_keywords
from .effects import Effects
from .estimand import Estimand

Refitted = TypeVar("Refitted", bound="Refits")
_REASONS = {
    "absorb": "Each arm has a fit of its own: write C(name) right of the bar. A trial's "
    "strata go in randomized=.",
    "cov_type": "Its standard errors are always robust. For clusters, pass cluster=.",
}


def refuse_others(options: dict[str, Any]) -> None:
    """Refuse what only a regression takes."""
    for name in (name for name, value in options.items() if value is not None):
        reason = _REASONS.get(name, "Leave it out.")
        raise OptionError(f"{name}= does not apply to an average effect. {reason}")


def average_options(before: Options, changes: dict[str, Any]) -> Options:
    instrumented = changes.get("instruments", before.instruments) is not None
    return replace(before, instrumented=instrumented, cov_type=None, tuning=None).changed(changes)


class Refits:
    def _before(self, env: EvalEnvironment) -> tuple[Effects, Options]:
        """Return one of its fits, and the options that were given."""
        raise NotImplementedError

    def _refitted(self, env: EvalEnvironment, options: Options, asked: Estimand) -> Any:
        raise NotImplementedError

    @documented(examples.AVERAGE)
    @other_keywords(refuse_others)
    def fit(
        self: Refitted,
        *,
        instruments: Terms | None = UNCHANGED,
        estimand: str = UNCHANGED,
        trim: float = UNCHANGED,
        at: float | Sequence[float] | None = UNCHANGED,
        measure: str | None = UNCHANGED,
        cause: str | int | None = UNCHANGED,
        quantiles: float | Sequence[float] | None = UNCHANGED,
        penalty: float | None = UNCHANGED,
        node_penalty: float | None = UNCHANGED,
        maxiter: int = UNCHANGED,
        tol: float = UNCHANGED,
        seed: int = UNCHANGED,
        use_t: bool | None = UNCHANGED,
        cluster: Clusters | None = UNCHANGED,
        sampling_strata: Column | None = UNCHANGED,
        time: str | None = UNCHANGED,
        panel: str | None = UNCHANGED,
        always: Terms | None = UNCHANGED,
        weights: Column | None = UNCHANGED,
        subset: Column | None = UNCHANGED,
        missing: str | None = UNCHANGED,
        randomized: bool | Terms = UNCHANGED,
    ) -> Refitted:
        """Return the effects under changed options. One that is not given stays as it was.

        Returns
        -------
        Results
            New results of the same kind. These are left as they were.

        Examples
        --------
        >>> res.fit(estimand="att").params.round(2).to_dict()
        {'d': 1.09}
        """
        if not (changes := given(locals())):
            return self
        env = EvalEnvironment.capture(CALLER)
        old, options = self._before(env)
        kept = replace(old.asked, trim=Estimand.trim) if estimand == "overlap" else old.asked
        own = [x.name for x in fields(Estimand) if x.name in changes]
        asked = replace(kept, **{name: changes.pop(name) for name in own})
        return self._refitted(env, average_options(options, changes), asked)
