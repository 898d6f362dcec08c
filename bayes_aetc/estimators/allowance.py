"""The mean's interval, with room for what no trusted run met, and within what is possible."""

from dataclasses import replace

import numpy as np

from bayes_aetc.estimators.estimate import widened
from bayes_aetc.estimators.extrapolation import REAL_SHARE, mean_shift, range_notes
from bayes_aetc.estimators.link_models.protocol import LinkModel
from bayes_aetc.estimators.unmet_categories import (
    EFFECT,
    category_note,
    largest_share,
    unmet_categories,
)
from bayes_aetc.notes import Note
from bayes_aetc.regression.ties import output_limits


def extrapolates(model: LinkModel) -> bool:
    """Not so on Sobol rows, whose scramblings give the error, nor where a prior speaks for the
    inputs that the runs did not meet."""
    options = model.data.options
    return options.sampling != "sobol" and options.prior is None


def with_allowance(model: LinkModel) -> LinkModel:
    data = model.data
    trusted = data.runs.columns([0], data.rows)[:, 0]
    allowance = EFFECT * largest_share(data) * trusted.std(axis=1)
    if extrapolates(model):
        allowance = np.maximum(allowance, mean_shift(data, model.own_residuals()))
    limits = np.clip(output_limits(data.runs), *model.support)
    mean = np.clip(model.estimate.mean, *limits)
    estimate = model.estimate._replace(mean=mean, allowance=allowance, limits=limits)
    return replace(model, estimate=estimate)


def unmet_notes(model: LinkModel) -> list[Note]:
    """A category is named if it has a real share, or widens an interval."""
    data, notes = model.data, []
    if data.runs.is_constant:
        return []
    halves = model.estimate._replace(allowance=None).half_width(0.95)
    if unmet := unmet_categories(data):
        shift = EFFECT * unmet[0].share * data.runs.columns([0], data.rows)[:, 0].std(axis=1)
        if unmet[0].share >= REAL_SHARE or (widened(halves, shift, 0.95) > halves).any():
            notes.append(category_note(data, unmet))
    return notes + range_notes(data) if extrapolates(model) else notes
