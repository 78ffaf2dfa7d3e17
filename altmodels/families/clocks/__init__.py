"""How stress speeds up time. Only this folder knows constant from time-varying stress.

A unit's exposure at time t is the integral of exp(-mu) from 0 to t, with mu = x'beta + offset at
the stress of the moment. Every model depends on stress only through u, the log of that exposure.
Under constant stress, u = log t - mu.
"""
