"""The replicates of a regression's bootstrap. `draws` takes these steps.

1. `factors` gives random weights to the rows, or to their clusters.
2. `refits` climbs from the fit to the optimum under each replicate's weights. Where the rows
   are many, a `subsample` stands in for them.
3. Where the events are few, such optima lie too close together, and their laws are too narrow.
   The coefficients, the baseline's scale and its family are then drawn from their `posterior`.
4. `widening` adds the variance that the replicates still lack, such as that between clusters.

The last two steps move a replicate by `shifts`, the third along Markov `chains`. The `scores`
of the rows serve steps 2 and 4.
"""
