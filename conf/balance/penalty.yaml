# Penalty balancing of the analysis positions
name: penalty
gamma: 0.0  # γ, the share of the forecast's imbalance to keep
target: member  # whose imbalance that is: each member's own, or mean for the members' mean
weight: ${model.suggested.weight}  # ℓ, the weight of the constraints; or auto
solver: flow  # flow, gauss_newton or bfgs
metric: identity  # B: identity, or ensemble for the inverse covariance of the positions
step: adaptive  # s, the flow's step: adaptive, or a fixed number such as the paper's 0.001
