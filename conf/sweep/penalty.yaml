# @package _global_
# The paper's grid of γ and ℓ for the penalty
repeats: 8
filter:
  inflate_before_balance: false  # the paper's order
hydra:
  sweeper:
    params:
      balance: penalty
      balance.gamma: 0,0.5,0.9,1
      balance.weight: 1,1e2,1e4,1e6
