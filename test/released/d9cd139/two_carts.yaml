# Written by `dampc calibrate`, from 997 samples.
format: 1
name: two_carts
sample_time: 0.04
model:
  type: chain
  masses: {m1: mass_m1, m2: mass_m2}
  links:
  - between: [wall, m1]
    stiffness: k_m1
    damping: c_m1
  - between: [wall, m2]
    stiffness: 0
    damping: c_m2
  - between: [m1, m2]
    stiffness: k_12
  actuators: {m1: 1}
  outputs: [m2]
  origin: 0.0
  friction: {m1: 0.5, m2: 0.15}
  lag: {m1: 0.00296}
parameters:
  mass_m1:
    range: [1.73699, 1.77814]
    guess: 1.75756
  mass_m2:
    range: [1.06004, 1.08248]
    guess: 1.07126
  k_m1:
    range: [312.766, 319.085]
    guess: 315.926
  c_m1:
    range: [5.7889, 6.18905]
    guess: 5.98897
  c_m2:
    range: [0.939901, 1.05993]
    guess: 0.999915
  k_12:
    range: [173.275, 176.776]
    guess: 175.026
sensor:
  resolution: [1.8e-05, 1.8e-05]
  rate: 500.0
disturbance:
  bound: [0.000444, 0.017, 0.000278, 0.0107]
  force: [0.626, 0.188]
  sliding: [0.0729, 0.0119]
limits:
  state:
    lower: [-0.03, -0.5, -0.03, -0.5]
    upper: [0.03, 0.5, 0.03, 0.5]
  input: 12
controller: {horizon: 14, output_weight: 33.3, input_weight: 0.00167, input_change_weight: 0.007, cost_to_go_rate: 0.8,
  timing: ahead}
