# The fitted model, with the errors of its parameters under `estimate`.
# Run it with: bda run --config fitted.yaml
model:
  name: ode
  q0: [0.0]
  t0: null
  define: {}
  inputs: []
  outputs:
    half_life: log(2)/k
  output_locations: {}
  angles: []
  tables: {}
  events: [{set: {x: x + dose}, when: null, direction: both, at: null, column: dose}]
  coordinates: [x]
  parameters:
    k: 0.30139133865386647
  locations: null
  rates: [-k*x]
  positive: []
  relations: []
  fast: []
integrator:
  name: rk4
  dt: auto
filter:
  name: ukf
  process_noise:
    x: 0.0
  initial_variance: auto
  balanced_start: true
balance:
  name: none
observations:
  name: file
  path: null
  dataset: null
  time_column: null
  rate: null
  time_unit: null
  clock_unit: null
  date_order: null
  duplicates: null
  segment: null
  where: {}
  missing: null
  delimiter: null
  decimal: null
  encoding: null
  variance:
    x: 0.000688721780748914
  covariance: null
  components: null
  outliers: null
  errors:
    x: proportional
  limits:
    x: [0.5, null]
  columns:
    x:
      column: level
      offset: 0.0
      scale: null
      std: null
      path: null
      time_column: null
  every: 1
  start: auto
  hold: previous
duration: 500.0
burn_in: null
seed: 0
estimate:
  k:
    mean: 0.30139133865386647
    std: 0.0010307665205920155
    positive: false
    min: 0.01
    max: 2.0
    correlation: {}
smooth: true
horizon: 0.0
output:
  series: true
  ensemble: auto
  every: null
  leads: 0
