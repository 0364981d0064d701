# Written by `dampc calibrate`, from 1282 samples.
format: 1
name: carts:5@first
calibration:
  recorded:
    m3: [-0.0276377, 0.0256726]
sample_time: 0.02
model:
  type: chain
  masses: {m1: mass_m1, m2: mass_m2, m3: mass_m3}
  links:
  - between: [wall, m1]
    stiffness: k_m1
    damping: c_m1
  - between: [wall, m2]
    stiffness: 0
    damping: c_m2
  - between: [wall, m3]
    stiffness: 0
    damping: c_m3
  - between: [m1, m2]
    stiffness: k_12
  - between: [m2, m3]
    stiffness: k_23
  actuators: {m1: 1}
  outputs: [m3]
  measured: [m1]
  origin: 0.0
  friction: {m1: 1.47, m2: 0.239, m3: 0.325}
  lag: {m1: 0.00376}
parameters:
  mass_m1:
    range: [2.55195, 2.61183]
    guess: 2.58189
  mass_m2:
    range: [2.24738, 2.29547]
    guess: 2.27143
  mass_m3:
    range: [1.46371, 1.4943]
    guess: 1.47901
  k_m1:
    range: [744.321, 759.359]
    guess: 751.84
  c_m1:
    range: [7.78207, 8.67824]
    guess: 8.23015
  c_m2:
    range: [2.58238, 2.7286]
    guess: 2.65549
  c_m3:
    range: [0.89901, 1.09776]
    guess: 0.998382
  k_12:
    range: [1046.52, 1067.68]
    guess: 1057.1
  k_23:
    range: [1152.39, 1175.68]
    guess: 1164.03
sensor:
  resolution: [8.47e-06]
  rate: 500.0
  error: [1.14e-05]
disturbance:
  force: [1.97, 0.299, 0.407]
  sliding: [0.0734, 0.012, 0.0163]
limits:
  state:
    lower: [-0.0385, -0.6546540000000001, -0.0385, -0.6546540000000001, -0.0385, -0.6546540000000001]
    upper: [0.0385, 0.6546540000000001, 0.0385, 0.6546540000000001, 0.0385, 0.6546540000000001]
  input: 43.133753089581
controller: {horizon: 25, output_weight: 26.0, input_weight: 0.000464, input_change_weight: 0.00348, 
    cost_to_go_rate: 0.8, timing: ahead}
