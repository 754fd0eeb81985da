# @package _global_
# The paper's stiff double pendulum
model:
  name: double_pendulum
  size: 2  # L, the number of masses
  epsilon: 0.001  # ε, the ratio of the fast to the slow time scale
  stiffness: [1.0, 0.04]  # K, for each link
  lengths: [1.0, 1.0]  # l, for each link
  masses: [1.0, 1.0]  # m, for each mass
  gravity: 9.81  # a₀
  q0: null  # start positions, mass by mass; null: stretched along x
  p0: null  # start momenta; null: at rest
