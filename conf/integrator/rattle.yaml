# RATTLE: the rigid limit, with exact constraints
name: rattle
dt: ${model.suggested.dt}  # h, the largest step
