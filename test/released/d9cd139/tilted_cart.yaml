# Written by `dampc calibrate`, from 1996 samples.
format: 1
name: tilted_cart
sample_time: 0.02
model:
  type: chain
  masses: {m1: mass_m1}
  links:
  - between: [wall, m1]
    stiffness: k_m1
    damping: c_m1
  actuators: {m1: 1}
  outputs: [m1]
  origin: 0.15
  friction: {m1: 0.4}
  load: {m1: 1.99957}
  lag: {m1: 0.006}
parameters:
  mass_m1:
    range: [2.17872, 2.22577]
    guess: 2.20225
  k_m1:
    range: [178.17, 181.77]
    guess: 179.97
  c_m1:
    range: [2.83847, 3.15852]
    guess: 2.99849
sensor:
  resolution: [1.0e-05]
  rate: 500.0
disturbance:
  bound: [0.000109, 0.00844]
  force: [0.5]
  sliding: [0.0424]
limits:
  state:
    lower: [0.10999999999999999, -0.5]
    upper: [0.19, 0.5]
  input: 14
controller: {horizon: 15, output_weight: 23.6, input_weight: 0.00128, input_change_weight: 0.00578, cost_to_go_rate: 0.8,
  timing: ahead}
