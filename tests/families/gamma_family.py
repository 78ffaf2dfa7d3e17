"""Gamma lives: a family that is not location-scale, made without touching the package.

The exposure at failure has a gamma distribution of shape k, so under constant stress the life has
shape k and scale exp(mu). docs/development.rst walks through this file.
"""

import numpy as np
from scipy import special

import altmodels as alt
from altmodels.distributions import DISTRIBUTIONS
from altmodels.families.accelerated import AcceleratedLife
from altmodels.families.regression import RegressionFamily, terms_of


class GammaLife(AcceleratedLife):
    """On lognormal paper, where z is the normal quantile of the fraction failed."""

    def z_of(self, u, log_shape):
        shape, exposure = np.exp(log_shape), np.exp(np.minimum(u, 700))
        below, above = special.gammainc(shape, exposure), special.gammaincc(shape, exposure)
        return np.where(below < 0.5, 1, -1) * special.ndtri(np.minimum(below, above) + 1e-300)

    def u_of(self, z, log_shape):
        shape, tail = np.exp(log_shape), special.ndtr(-np.abs(z))
        early, late = special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
        return np.log(np.where(z < 0, early, late) + 1e-300)

    def log_density(self, u, log_shape):
        shape = np.exp(log_shape)
        return shape * u - np.exp(u) - special.gammaln(shape)


class GammaFamily(RegressionFamily):
    life_class = GammaLife


class GammaModel(alt.CumulativeExposureModel):
    def _learn_family(self, read, options):
        mu, _ = terms_of(read)
        return GammaFamily("Gamma", DISTRIBUTIONS["lognormal"], mu, {"log_shape": None})
