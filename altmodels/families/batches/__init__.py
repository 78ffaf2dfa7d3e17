"""Units in batches: ``(1 | lot)`` adds a normal effect to mu, which a batch's units share."""
