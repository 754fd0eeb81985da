# Classical Runge–Kutta, for unconstrained models
name: rk4
dt: ${model.suggested.dt}  # h, the largest step
