"""The engine that draws tests from an experiment, and works on them in batches."""
