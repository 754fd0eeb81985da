# The tangential step, α = 0: the rigid limit
name: tangential
dt: ${model.suggested.dt}  # h, the largest step
