"""A row of `check_assumptions`, which has the same columns and the same wording in every model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


class Untestable(Exception):
    """The reason why a test cannot be made."""


@dataclass
class Check:
    test: str
    statistic: float
    df: int
    pvalue: float
    verdict: str
    # True if what is tested is a special case of the fitted model, such as the Weibull within the
    # generalised gamma. To reject that supports the fit, and casts no doubt on it.
    of_simpler_model: bool = False

    @classmethod
    def concluded(
        cls,
        test: str,
        statistic: float,
        df: int,
        pvalue: float,
        alpha: float,
        claim: str,
        note: str = "",
        *,
        of_simpler_model: bool = False,
    ) -> Check:
        """`note` follows a verdict against the claim."""
        verdict = f"No evidence against {claim}."
        if pvalue <= alpha:
            strength = "Strong evidence" if pvalue <= alpha / 10 else "Evidence"
            verdict = f"{strength} against {claim}.{note}"
        return cls(test, statistic, df, pvalue, verdict, of_simpler_model)

    @classmethod
    def untested(cls, test: str, reason: object) -> Check:
        return cls(test, np.nan, 0, np.nan, f"Cannot be tested: {reason}")
