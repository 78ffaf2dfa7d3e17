"""Degradation: a measurement wears along a path, and life ends where it passes a threshold.

Stress speeds up the same clock as in a life test. The readings are destructive (one a unit),
repeated (each unit has its own path) or a process (independent increments). The parameters are the
coefficients of mu, ``initial``, the path's own ``limit`` or ``log_power`` if it has one,
``log_sigma``, and last whatever describes the spread between batches or units.
"""
