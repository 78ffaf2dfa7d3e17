"""Location-scale lives whose stress relation has parameters inside its terms."""
