"""Life at use stress without a distribution: the methods of `OrderedHazardModel`.

Tables have a row for each interval of time and a column for each level of stress.
"""
