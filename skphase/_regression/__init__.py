"""Regression on features: the machinery behind `skphase.PHRegressor`.

`design` and `response` read X and y, and `cases` holds the rows. Each module of `effects`
says all about one way in which features act, by subclassing `objective`, `proposals` and
`conditional`. The objectives read the baseline from a `lattice`. `search` finds a start,
and `fit` climbs from it. The `information` serves the steps of `newton` on many rows, and the
standard `errors`, whose robust form is a `sandwich`. `choice` picks one of many baselines.
`overfitting`, `separation` and `split_lives` warn of fits that cannot be trusted, and
`residuals` and `far_predictions` serve the diagnosis.
`row_methods` gives the methods of a law for all rows at once, which share the tables of
`shared_law` and `mixtures`. The package `replicates` draws those of a bootstrap, and
`pooling` fits the levels of categories.
"""
