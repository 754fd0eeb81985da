# Blended time stepping at the start of each forecast
name: blend
window: ${model.suggested.window}  # the share of the observation interval that the linear ramp takes
schedule: linear  # of α: linear, critical (from the fast frequencies, with no window), or a list
