# Implicit steps with error control, for stiff formulas
name: stiff
dt: auto  # the largest step; auto: no limit
