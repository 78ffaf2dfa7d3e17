"""Censored lives as arrays, and their estimate without any model."""
