"""From likelihoods to conformal sets.

There are T draws θ_t and n training rows. A new row x with a *candidate* outcome y gives each draw
the weight w[t] ∝ f(y | x, θ_t), which stands in for a refit with (x, y) added. A *score* is the
weighted mean of a statistic h of a draw and a row. By default, h is the density f:

    σ_i = Σ_t w[t] h(y_i, x_i, θ_t) / Σw          σ_new = Σ_t w[t] h(y, x, θ_t) / Σw

Tail scores take h = P(Y ≤ y), on the *side* −1, and h = P(Y ≥ y), on the side 1. Each has an engine
of its own, whose sets have one end, on that side.

The candidate is in the set if σ_new is at least the *threshold*: the k-th lowest σ_i, where α gives
k. Its *margin* is log σ_new − log threshold, so the ends of a set are the margin's roots. They are
searched for in *u*, which is y itself, or log y if y is positive, or logit y for a proportion. Two
scores are tied if their logs are within the *tie allowance*, which the code calls `tie`. With
`smooth=`, a row's ties count only for a random share of their mass, its `tie_break`.

Read in this order:

    engine           the entrance: blocks of new rows through the two tiers
    rule, strata     α as a required mass of training rows; the groups that are ranked within
    weights          a candidate's weights, and the few numbers that are kept of them
    training         the training rows' summary, and their *columns* of h over the draws
    screening        the *band* of training rows that can be the threshold
    scores           products with the band's columns, to a threshold or a rank
    device_pass/     the first tier: a block of rows to their sets, with no decision on the host
    ranker, search/  the second tier, for the rows that the first leaves unsettled
    tails            the two tails' engines together, and censoring
    found            the sets, as flat arrays

`dense_formula` is the same ranking with no screening and no search, in a few lines.
`exact/` needs no weights: it has the conjugate linear model's sets in closed form.

Work is cut to fit the memory budget. A *block* is as many new rows as have room for their
parameters, and a *batch* is a list of a block's candidates. A *tile* is the part of either that one
call of a kernel takes. A *bundle* is a few small bands that share one table of columns.

In shapes, R is new rows, G the candidates of each, B a flat list of candidates, K the rows of a
band, and C the columns of a table. `ops` is a backend and `xp` its array namespace. An `Array` is
on the backend's device, and a `Host` array is NumPy's.
"""
