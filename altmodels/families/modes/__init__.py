"""Independent failure modes: a unit fails by whichever comes first."""
