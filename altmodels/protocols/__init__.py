"""What the core asks of a model. Bounds, prediction, planning and plots use nothing else.

A test yields a `Likelihood`. Parameters yield a `LifeDistribution` at any stress. An
`Experiment` can be run again by simulation. A `Family` makes all three, and so is all that a
new model has to add.

Everything is batched: ``params`` has shape (B, K), a row of K parameters for each of B
problems. Data are either shared by the batch, with shape (n, ...), or its members' own, with
shape (B, n, ...).

Each protocol is a base class. Its abstract methods are what a model must give. The others have
defaults that suit any model, and a family overrides them where it knows a quicker way.
"""
