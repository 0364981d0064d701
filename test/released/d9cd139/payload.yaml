format: 1
name: payload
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
  friction: {m1: 0.699}
  lag: {m1: 0.00303}
parameters:
  mass_m1:
    range: [1.5, 2.09]
    varies: true
  k_m1:
    range: [336.457, 343.255]
    guess: 339.856
  c_m1:
    range: [3.65524, 4.35438]
    guess: 4.00481
sensor:
  resolution: [1.8e-05]
  rate: 500.0
disturbance:
  bound: [0.000242, 0.0182]
  force: [0.874]
  sliding: [0.131]
limits:
  state:
    lower: [-0.03, -0.4]
    upper: [0.03, 0.4]
  input: 10
controller: {horizon: 10, output_weight: 33.3, input_weight: 0.002, input_change_weight: 0.006,
  cost_to_go_rate: 0.8, timing: ahead}
