# @package _global_
# Every balancing method
repeats: 8
hydra:
  sweeper:
    params:
      balance: none,blend,penalty,project,dfi,iau
