"""Tolerance bounds: how long a stated share will last, with stated confidence."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.inference import confidence as bounding
from altmodels.inference import questions
from altmodels.inference.calibration import Simulator
from altmodels.inference.credible import PosteriorFit
from altmodels.inference.one_parameter import NoFailureFit
from altmodels.inference.prediction import AveragedOverDraws, PlugInCalibrated, require_failures
from altmodels.inference.questions import Question
from altmodels.protocols.family import Dataset, ParameterizedModel

METHODS = (*bounding.METHODS, "content-corrected")


def tolerance_bound(
    model: ParameterizedModel,
    simulator: Simulator,
    dataset: Dataset,
    censoring: str | None,
    content: Any,
    confidence: Any,
    at: Any,
    side: str,
    method: str,
) -> pd.DataFrame:
    """A row for each condition, content and confidence; the last varies fastest."""
    side = arguments.choice("side", side, bounding.SIDES)
    method = arguments.choice("method", method, METHODS)
    contents = arguments.probabilities("content", content)
    confidences = arguments.probabilities("confidence", confidence)
    if confidences.min() < 0.5:
        low = confidences.min()
        raise ValueError(f"confidence={low:g} is below one half. Did you mean {1 - low:g}?")
    content, confidence = np.repeat(contents, confidences.size), np.tile(confidences, contents.size)
    outside = (1 - content) / (2 if side == "two-sided" else 1)
    question = questions.percentiles(model, 1 - outside if side == "upper" else outside, at)
    question = replace(question, arguments={"content": content, "confidence": confidence})
    alpha = np.tile(1 - confidence, question.at.size)
    if method == "content-corrected":
        if isinstance(simulator.fit, NoFailureFit):
            raise ValueError("method='content-corrected' needs failures. Leave out method.")
        life, z = model.life(question.at), []
        if life.paper is not model.family.paper:
            raise ValueError("method='content-corrected' is for new units. Use 'calibrated'.")
        for i in range(question.at.size):
            one = simulator.fit, question.at.rows([i]), life.rows([i]), censoring, side
            z += [dataset.content_corrected(*one, *pair) for pair in zip(content, confidence)]
        return question.frame(bound=question.reported(np.array(z)))
    if side != "two-sided":
        lower, upper = bounding.bounds(question, simulator, alpha, side, method)
        return question.frame(bound=lower if side == "lower" else upper)
    if method == "calibrated" and not isinstance(simulator.fit, NoFailureFit):
        life, ends = question.target.life, _two_sided(model, simulator, question)
        lower, upper = (life.time(question.tiled, z[:, None])[:, 0] for z in ends)
        return question.frame(lower=lower, upper=upper)
    # Each tail gets half of the misses (Bonferroni).
    lower = bounding.bounds(question, simulator, alpha / 2, "lower", method)[0]
    top = questions.percentiles(model, 1 - outside, at)
    upper = bounding.bounds(top, simulator, alpha / 2, "upper", method)[1]
    return question.frame(lower=lower, upper=upper)


def _two_sided(
    model: ParameterizedModel, simulator: Simulator, question: Question
) -> tuple[Array, Array]:
    """The central plug-in interval, widened in z until enough simulated ones hold the content."""
    content, confidence = question.arguments.values()
    kind: type[PlugInCalibrated] = AveragedOverDraws
    if isinstance(simulator.fit, PosteriorFit):
        estimates = simulator.fit.draws
    else:
        kind, estimates = PlugInCalibrated, simulator.resolving(1 - confidence.max()).estimates()
    conditions = model.life(question.at).continued()
    require_failures(conditions, model.params)
    standard = conditions.paper.standard
    ends = []
    for i in range(question.at.size):
        future = kind(conditions.rows(slice(i, i + 1)), model.params, estimates)
        for share, level in zip(content, confidence):
            low, high = standard.ppf(np.array([1 - share, 1 + share]) / 2)
            # Bisect for each test's least widening, on a scale that reaches far.
            short = np.full(len(estimates), np.arcsinh((low - high) / 2))
            enough = np.full(len(estimates), 15.0)
            for _ in range(32):
                middle = (short + enough) / 2
                wider = np.sinh(middle)
                held = standard.cdf(future.true_z(high + wider, True)) - standard.cdf(
                    future.true_z(low - wider)
                )
                short = np.where(held < share, middle, short)
                enough = np.where(held < share, enough, middle)
            widening = np.quantile(np.sinh(enough), level, method="weibull")
            ends.append((low - widening, high + widening))
    lower, upper = np.array(ends).T
    return lower, upper
