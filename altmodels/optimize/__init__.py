"""Numerical methods for a batch of problems at once. They know no model."""
