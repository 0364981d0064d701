# A heavy positioning stage, as calibrated. The truth is 95 kg, 200 N s/m and 20 N of friction.
format: 1
name: heavy_stage
calibration:
  recorded:
    m1: [-0.077153, 0.0943831]
sample_time: 0.02
model:
  type: chain
  masses: {m1: mass_m1}
  links:
  - between: [wall, m1]
    stiffness: 0
    damping: c_m1
  actuators: {m1: 1}
  outputs: [m1]
  origin: 0.0
  friction: {m1: 20.0}
  lag: {m1: 0.00301}
parameters:
  mass_m1:
    range: [94.001, 96.1021]
    guess: 95.0516
  c_m1:
    range: [186.648, 213.317]
    guess: 199.983
sensor:
  resolution: [6.292e-08]
  rate: 500.0
  error: [3.95e-08]
disturbance:
  force: [25.3]
  sliding: [2.46]
limits:
  state:
    lower: [-0.12, -0.3]
    upper: [0.12, 0.3]
  input: 350
controller: {horizon: 23, output_weight: 8.33, input_weight: 5.71e-05, input_change_weight: 0.000394, cost_to_go_rate: 0.8,
  timing: ahead}
