"""What a regression's file holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from ..exceptions import DataError
from ..formula import Encoder
from ..model.analysis import Analysis, analyse
from ..model.model import Model, interruptible
from ..model.records import FitRecord, Rows
from ..postestimation.effects.marginal import MarginsRecord
from ..results.records import Checks
from ..storage.inputs import Inputs
from .statistics import Statistics, has_constant


@dataclass(frozen=True, kw_only=True)
class FitData(Inputs):
    rows: Rows
    row_labels: Annotated[pd.Index, "n"]
    scanned_terms: list[str] | None = None  # for a fit that was one turn of a scan


@dataclass(frozen=True, kw_only=True)
class SavedFit:
    """A new result finds what is None here when it is first needed."""

    fit: FitRecord
    encoder: Encoder
    checks: Checks | None = None
    statistics: Statistics | None = None
    margins: MarginsRecord | None = None  # the default ones
    data: FitData | None = None


@interruptible
def record_of(analysis: Analysis) -> FitRecord:
    coef, history = analysis.coefficients, analysis.fit.history / analysis.targets.scales
    return FitRecord(
        **vars(analysis.record),
        scale=analysis.scale,
        history=history if analysis.estimated else history * np.nan,
        coef=coef.columns,
        unpenalised=coef.unpenalised,
        effects=coef.effects,
        has_constant=has_constant(analysis),
        array_targets=analysis.names if analysis.model.appended else None,
    )


def solve_again(data: FitData, record: FitRecord) -> Analysis:
    wanted = data.scanned_terms
    model = Model(data.source, data.options, scan=wanted is not None, appended=data.appended)
    design = model.design
    terms = [term for term in design.terms if wanted is None or term.name in wanted]
    found = [name for term in terms for name in term.names], design.column_names
    saved = record.names, record.column_names, record.unpenalised_names
    if [*map(len, found), len(design.unpenalised_names)] != [*map(len, saved)]:
        raise DataError(
            "The saved data do not give the columns of the saved fit, so the file is damaged. "
            "Fit the model again."
        )
    return analyse(model, data.options, terms)
