"""Full conformal sets of the conjugate linear model, in closed form.

Scale the columns of [X, 1] by their prior scales, to rows a_i. With Λ = I + Σ a_i a_iᵀ and the
posterior mean μ, a training row has the residual r_i = y_i − a_i·μ and the leverage
h_i = a_iᵀ Λ⁻¹ a_i. A new row a has g = aᵀ Λ⁻¹ a, and c_i = a_iᵀ Λ⁻¹ a with each training row.

Adding it with a candidate outcome y is an update of rank one. The refitted posterior predictive of
each of the n + 1 rows is a Student t with ν = 2·noise_shape + n + 1 degrees of freedom, whose
squared scale is Q'/ν times the row's *spread*:

    new row       spread v = 1 + g/(1 + g)            residual √v · u,  u = (y − a·μ) / ((1 + g) √v)
    training row  spread v_i = 1 + h_i − c_i²/(1 + g)     residual √v_i · (R_i − k_i u)

Here R_i = r_i/√v_i, k_i = c_i √(v/v_i), Q' = Q + (1 + g) v u² and Q = 2·noise_scale + ‖r‖² + ‖μ‖².

These predictives are the scores that add-one-in importance sampling estimates. A training row
*counts* for a candidate if its score is no higher than the candidate's, and that is a linear
inequality in u for a tail and a quadratic one for the density. So a p-value changes only at 2n
roots, and sorting them gives the whole set, however many pieces it has.

    posterior    the fit to the training rows, and R, k and the spreads for a new row
    scores       for each statistic, the values of u at which a training row counts
    ranking      from those to sets and ranks, over the few rows that screening leaves
    engine       the entrance, with the methods of the sampling engine

Everything here is NumPy's float64, on the host.
"""
