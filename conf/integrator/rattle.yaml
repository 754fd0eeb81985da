# RATTLE: the rigid limit, with the constraints kept exactly
name: rattle
dt: ${model.suggested.dt}  # h, the largest step
