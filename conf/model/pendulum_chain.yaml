# @package _global_
# Any number of masses, in two or three dimensions
model:
  name: pendulum_chain
  size: null  # L, the number of masses; null: as long as the lists below, or 3
  dimensions: null  # D, 2 or 3; null: as in q0, or 2
  epsilon: 0.001  # ε, the ratio of the fast to the slow time scale
  stiffness: 1.0  # K, for each link
  lengths: 1.0  # l, for each link
  masses: 1.0  # m, for each mass
  gravity: 9.81  # a₀
  q0: null  # start positions, mass by mass; null: stretched along x
  p0: null  # start momenta; null: at rest
  suggested:
    dt: ${bda.default:0.0005}  # a long chain's fastest frequency approaches 2/ε
    duration: 100.0
    interval: 0.05
    members: 24
