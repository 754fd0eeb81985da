# Projection of the analysis onto the slow manifold
name: project
soft: true  # onto g = ε²λ; false: onto g = 0
