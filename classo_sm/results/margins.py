"""Marginal effects, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Floats
from ..core.families import FAMILIES
from ..exceptions import OptionError
from ..fitting import marginal
from ..fitting.checking import choice, flag
from ..fitting.marginal import Request
from ..fitting.moving import stand_alone
from ..formula import Encoder
from ..records import FitRecord, MarginsRecord
from . import contents
from .backing import Backing, require_mean
from .estimates import Estimates
from .summary import Summary

_LABELS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_BY_COLUMN = "This file has no data, so each is a derivative with the other columns held fixed."


class Margins(Estimates):
    """How the fitted mean answers to each variable of the targets, from `Results.get_margeff`."""

    def __init__(self, record: MarginsRecord, request: Request, notes: list[str]) -> None:
        normal = bool(np.isinf(record.df).all())
        super().__init__(record.names, record.params, record.bse, None if normal else record.df)
        self._request, self._notes = request, [*record.notes, *notes]

    @property
    def margeff(self) -> Floats:
        """The effects, as an array."""
        return self._params.copy()

    @property
    def margeff_se(self) -> Floats:
        """Their standard errors, as an array."""
        return self._bse.copy()

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a printable table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
        """
        request = self._request
        frame, label = self.summary_frame(alpha), _LABELS[request.method]
        said = ["Each is a derivative, for a 0/1 variable or a level too."]
        if request.dummy:
            said = ["For a 0/1 variable or a level, each is the change from 0 or the reference."]
        if request.atexog:
            said.append(f"Set for every row: {dict(request.atexog)}.")
        title = (
            "Average Marginal Effects"
            if request.at == "overall"
            else f"Marginal Effects at {request.at.capitalize()}"
        )
        table = contents.coefficients(frame, self.use_t, alpha, label)
        return Summary(title, [], [table], said + self._notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


def checked(at: Any, method: Any, atexog: Any, dummy: Any) -> Request:
    atexog = {} if atexog is None else atexog
    if not isinstance(atexog, Mapping) or any(map(np.ndim, atexog.values())):
        raise OptionError("atexog takes one value for each variable, as in {'age': 40}.")
    request = Request(
        at=choice("at", at, marginal.POINTS),
        method=choice("method", method, marginal.METHODS),
        atexog=dict(atexog) or None,
        dummy=flag("dummy", dummy),
    )
    if request.dummy and request.method.endswith("ex"):
        raise OptionError("A change of level has no elasticity. Use method='dydx' or 'eydx'.")
    return request


def margins(
    record: FitRecord, encoder: Encoder, backing: Backing, request: Request
) -> MarginsRecord:
    """The default needs no data: it is in the record, or was saved."""
    require_mean(record)
    usual = request == Request()
    if usual and stand_alone(record, encoder):
        return _by_column(record, [])
    if usual and backing.margins is not None:
        return backing.margins
    if usual and not backing.has_data and record.margins is not None:
        return _by_column(record, [_BY_COLUMN])
    return marginal.marginal_effects(backing.analysis(), request)


def _by_column(record: FitRecord, notes: list[str]) -> MarginsRecord:
    slopes = np.array(record.names) != "Intercept"
    linear = FAMILIES[record.setup.family].linear or record.margins is None
    params, bse = (record.params, record.bse) if linear else np.asarray(record.margins)
    df = np.full(slopes.size, np.inf if record.reference_df is None else record.reference_df)
    names = [name for name in record.names if name != "Intercept"]
    return MarginsRecord(
        names=names, params=params[slopes], bse=bse[slopes], df=df[slopes], notes=notes
    )
