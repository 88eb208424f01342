"""The shares of a regression's point masses, and how features and exposure move them.

A row's law has a share on each of M *points*, such as a zero, a standard payment or, for the
cured, infinity. The *rest* follows the law that the effect makes of the baseline.

The points take *turns*: a row is on the first with some chance, failing that on the second
with another, and so on. So each point has one linear predictor, and `links` turns those into
shares. `likelihood` says what each kind of row tells about them.

`book` holds the rows. Usually their likelihood is a sum of one part for the rest and one for
each point, and `apart` fits the points one by one. Where it is not, `together` goes on from
there in all parameters at once, by the ascent in `joint`. The result is a `model`.
`row_methods` gives the methods of its laws for all rows at once, and `checks` says when it
cannot be trusted.
"""
