# Störmer–Verlet: the stiff system itself
name: verlet
dt: ${model.suggested.dt}  # h, the largest step
