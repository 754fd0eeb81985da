# @package _global_
# Lorenz-96 coupled to fast waves, after Bergemann and Reich (2010)
defaults:
  - override /integrator: rk4
  - override /balance: project
  - override /filter: letkf

model:
  name: slow_fast_lorenz96
  size: 40  # the number of sites
  forcing: 8.0  # F
  epsilon: 0.0025  # ε, the ratio of the fast to the slow time scale
  coupling: 0.1  # δ
  dispersion: 0.5  # a
  damping: 0.0  # of the waves
  q0: null  # (x, h, w); null: balanced, after 20 units of time
  suggested:
    duration: 110.0
    interval: 0.05
    variance: ${bda.default:1.0}
    truth_variance: 0.001
    members: 10
    inflation: ${bda.default:1.025}
    initial_variance: ${bda.default:0.25}
    half_width: 8.0
    weight: 100.0
    window: 0.1
