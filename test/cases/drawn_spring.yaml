# Written by `dampc calibrate`, from 1996 samples.
format: 1
name: spring:1
calibration:
  recorded:
    m1: [-0.031682, 0.032365]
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
  origin: 0.0
  friction: {m1: 0.937}
  lag: {m1: 0.00472}
parameters:
  mass_m1:
    range: [5.82801, 5.96402]
    guess: 5.89602
  k_m1:
    range: [970.123, 989.722]
    guess: 979.922
  c_m1:
    range: [17.7323, 18.4283]
    guess: 18.0803
sensor:
  resolution: [2.009e-05]
  rate: 500.0
  error: [1.26e-05]
disturbance:
  force: [1.23]
  sliding: [0.136]
limits:
  state:
    lower: [-0.049, -0.5385492]
    upper: [0.049, 0.5385492]
  input: 62.43586713
controller: {horizon: 12, output_weight: 20.4, input_weight: 0.00032, input_change_weight: 0.00115, 
    cost_to_go_rate: 0.8, timing: ahead}
