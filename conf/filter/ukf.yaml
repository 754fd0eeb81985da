# The sigma-point filter, for small models; not random
name: ukf
inflation: ${bda.default:1.0}  # the factor on the spread after each analysis; or auto
initial_variance: ${model.suggested.initial_variance}  # of each component
balanced_start: true  # put the initial points on g = 0, Gv = 0
process_noise: 0.0  # variance added to the velocities, or to an ode's components, for each unit of time
