"""The shares of a regression's point masses, and how features and exposure move them.

A row's law has a share on each of M *points*, such as a zero, a standard payment or, for the
cured, infinity. The *rest* follows the law that the effect makes of the baseline.

The points are met in turn: a row is on the first with some chance, failing that on the second
with another, and so on. So each point has one linear predictor, and `links` turns those into
shares. `likelihood` says what each kind of row tells about them.

`points` finds the points, and the rows that are left for the effect. Usually the likelihood is
a sum of one part for each point and one for the rest, and `fit` fits the points' parts one by
one. Where it is not, `joint` climbs on from there in all parameters at once. The result is a
`model`. `row_methods` gives the methods of its laws for all rows at once, and `checks` says
when it cannot be trusted.
"""
