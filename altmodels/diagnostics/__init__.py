"""A fit beside its data: residuals, and tests of the model's assumptions."""
