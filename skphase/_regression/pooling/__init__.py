"""Pool the levels of categories toward a common value, by as much as the data say.

The levels of a category are random effects: they scatter around their common value as a normal
law does, with a variance that is estimated too. This is a generalised linear mixed model.

`fit` fits one for any likelihood that depends on a single predictor of each row. Each of its
steps solves a `linear` model, whose `variances` come from the restricted likelihood. `errors`
gives the uncertainty of such a fit. `regression` alternates it with the fit of a phase-type
baseline, and `regression_errors` adds up the errors of the two.
"""
