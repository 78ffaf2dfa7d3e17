"""Checking a fit against its data."""

from __future__ import annotations

from dataclasses import asdict

import pandas as pd

from altmodels import arguments
from altmodels.inference import assumptions
from altmodels.inference.study import Study
from altmodels.models.answers import Answers
from altmodels.models.frames import WordyFrame


class Checking(Answers):
    """Tests of a fit's assumptions."""

    @property
    def _study(self) -> Study:
        return Study(self._valued, self._fitted, self.model._table, self.model._observations)

    def check_assumptions(self, alpha: float = 0.05) -> pd.DataFrame:
        """Test sigma and the stress relation against separate fits at each level.

        Both are likelihood-ratio tests. The first sets the model's sigma against one for each
        level, with each level's mu free. The second sets the relation against a mu for each
        level. Under profiles, or with a stress for each unit, each profile or band of stress
        gets its own shift and sigma instead.

        Parameters
        ----------
        alpha : float
            The p-value below which the verdict objects, and names the level that departs most.

        Returns
        -------
        DataFrame
            ``test, statistic, df, pvalue, verdict``. A test that cannot be made has a NaN
            statistic and p-value, and a verdict that says why.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fluid = alt.ALTModel.from_formula("minutes ~ inverse_power(kv)", data).fit()
        >>> fluid.check_assumptions()
                      test  statistic  df  pvalue
        0     common sigma      4.129   3  0.2478
        1  stress relation      2.617   2  0.2702
        <BLANKLINE>
        common sigma: No evidence against one sigma for all levels.
        stress relation: No evidence against the relation, within the range tested.
        """
        found = assumptions.check_assumptions(self._study, arguments.alpha(alpha))
        return WordyFrame([asdict(check) for check in found])
