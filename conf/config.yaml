# The paper's experiment, with blending. The command line beats a filter's own values, which beat the
# suggestions of the model and of the balancing method.
defaults:
  - _self_
  - integrator: verlet
  - balance: blend
  - filter: esrf
  - observations: synthetic
  - model: double_pendulum
  - experiment: null
  - sweep: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# What other groups interpolate. A model's file lists only where it differs from these. A bda.default
# serves the published set-ups, and elsewhere gives way to auto.
model:
  suggested:
    dt: ${bda.default:0.001}
    duration: 500.0
    interval: 0.1
    variance: ${bda.default:0.05}
    truth_variance: 0.0
    members: 20
    inflation: ${bda.default:1.05}
    rotate: null
    initial_variance: ${bda.default:0.05}
    half_width: 2.0
    lag: 8
    var_lag: 15
    background: 0.002
    weight: ${bda.default:10000.0}
    window: 0.5
    smoother_inflation: ${bda.default:1.004}
balance:
  suggested:
    rotate_smoother: true

burn_in: null  # time left out of the scores; null: the model's own, and at most half the run
seed: 0        # decides the truth, the observations and the initial ensemble
repeats: 1     # how many seeds to run, from `seed` on
estimate: {}   # parameters to estimate, as gravity: {mean: 8.0, std: 1.5}
smooth: false  # also estimate each state from all the data, earlier and later
horizon: 0.0   # how long to forecast past the last observation
fit:
  fixed: []    # noise levels that `bda fit` leaves as given: variance, process_noise
  starts: 9    # how many are tried: the guess, and draws around it
  profile: []  # parameters that get a 95% interval from their profile likelihood
output:
  series: true    # false keeps the scores alone
  ensemble: auto  # store every member: true, false, or auto for a lone run under 50 MB
  every: null     # store the trajectory at every Nth step
  leads: 0        # in a twin, also score forecasts over 1 to N intervals
hydra:
  output_subdir: null
  sweep:
    subdir: .
