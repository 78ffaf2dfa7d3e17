"""The models. Each has its mathematics in one folder, and the core never asks which it has.

Most are built from the same parts: `clocks` for how stress speeds up time, `accelerated` for a
life that depends on stress through a clock, `regression` for its formula, and `censored` for the
likelihood and the simulation of censored lives.
"""
