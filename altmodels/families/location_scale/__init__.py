"""Lives with log T = mu + sigma Z, such as the Weibull and the lognormal, and their shortcuts."""
