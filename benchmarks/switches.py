"""Ways to switch off, or to vary, each step of the default. Each is a list of replacements."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

from classo_sm.core import constants
from classo_sm.core.methods.dense import controls, linear, weights

Replacement = tuple[Any, str, Any]


def _after(name: str, change: Callable[[Any], Any]) -> Replacement:
    """Return a step of `linear` whose answer is changed."""
    step = getattr(linear, name)
    return linear, name, lambda *given: change(step(*given))


def _allowance(**values: float) -> Replacement:
    def changed(found: Any) -> Any:
        return found._replace(**{k: np.full(found.price.shape, x) for k, x in values.items()})

    return _after("allow", changed)


def _equal_lengths(self: controls.Controls) -> np.ndarray:
    return np.ones(self.problem.penalty_factor.size)


def _unflattened(root: Any, found: weights.DenseWeights, step: Any = linear.with_standard_errors):
    natural = np.linalg.inv(found.x_tilde.T @ found.rows.x)
    return step(replace(root, bread=natural), found)


def _at_least_squares(root: Any) -> Any:
    return replace(root, history=root.scores.theta[None])


SWITCHES: dict[str, list[Replacement]] = {
    "1. No common factors": [(constants, "FACTOR_GAP", np.inf)],
    "2. No large controls": [(constants, "STRICTNESS", 1e3)],
    "2. At the universal level itself": [(constants, "STRICTNESS", 1.0)],
    "2. No refits": [(constants, "REFITS", 0)],
    "2. Equal penalties": [(controls.Controls, "lengths_left", property(_equal_lengths))],
    "3. No h": [_allowance(second_weight=0.0)],
    "3. No test for near-null directions": [(constants, "NEAR_NULL_LEVEL", 1e-310)],
    "4. No τ": [_after("outcome_spread", lambda x: x._replace(tau=0 * x.tau))],
    "4. No prior on b": [_after("prior_scale", lambda x: 1e4 * x)],
    "5. Never allow for small effects": [_allowance(weight=0.0, second_weight=0.0)],
    "5. Always allow for them": [_allowance(weight=1.0)],
    "5. No evidence from the outcome": [
        _after("outcome_spread", lambda x: x._replace(evidence=np.ones(x.tau.shape)))
    ],
    "6. No move to least squares": [(constants, "ROWS_FOR_LEAST_SQUARES", np.inf)],
    "7. Step 6's estimate, and not the root": [_after("with_standard_errors", _at_least_squares)],
    "8. No flattening": [(linear, "with_standard_errors", _unflattened)],
}


@contextmanager
def switched(name: str) -> Iterator[None]:
    """Apply one of the SWITCHES; or none, for any other name."""
    with ExitStack() as stack:
        for replacement in SWITCHES.get(name, ()):
            stack.enter_context(mock.patch.object(*replacement))
        yield
