"""Lives that no standard distribution fits: the generalised gamma, and a defective share.

Each is a location-scale life with one more parameter, which bends its line on probability paper.
`life` carries any such bend to the core, `gengamma` and `defective` hold the mathematics of the
two, `dataset` finds the highest peak, and `checks` tests the simpler models within.
"""
