# The paper's double pendulum, as a user would write it.
defaults:
  - override /model: formula
model:
  coordinates: [x1, y1, x2, y2]
  constraints: ["sqrt(x1^2 + y1^2) - 1", "sqrt((x2 - x1)^2 + (y2 - y1)^2) - 1"]
  potential: "9.81*(y1 + y2)"
  stiffness: [1.0, 0.04]
  q0: [1.0, 0.0, 2.0, 0.0]
