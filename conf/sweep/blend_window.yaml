# @package _global_
# The paper's nine blending windows
repeats: 8
filter:
  inflate_before_balance: false  # the paper's order
hydra:
  sweeper:
    params:
      balance: blend
      balance.window: 0,0.0625,0.125,0.1875,0.25,0.3125,0.375,0.4375,0.5
