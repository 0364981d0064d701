# A pump fills a tank, which drains into another. Levels are in cm, and the pump takes volts.
# `dampc calibrate` made this from benchmarks/lab/rigs/tanks.yaml and a simulated recording.
format: 1
name: tanks
sample_time: 1
model:
  type: equations
  equations:
    - upper' = pump * volts - upper_drain * sqrt(upper)
    - lower' = upper_drain * sqrt(upper) - lower_drain * sqrt(lower)
  inputs: [volts]
  measured: [upper, lower]
  outputs: [lower]
parameters:
  pump: {range: [0.210764, 0.215023], guess: 0.212893}
  upper_drain: {range: [0.480923, 0.49064], guess: 0.485782}
  lower_drain: {range: [0.537513, 0.548373], guess: 0.542943}
sensor: {resolution: [0.1039, 0.1041], rate: 10.0, error: [0.143, 0.143]}
disturbance: {force: [0.00374, 0.00244]}
limits:
  state: {upper: [1, 27], lower: [2, 20]}
  input: {volts: [0, 22]}
controller:
  horizon: 20
  output_weight: 0.109
  input_weight: 0.00143
  input_change_weight: 0.0171
  cost_to_go_rate: 0.8
reference:  # the fourth value is beyond the limit
  duration: 400
  points:
    - {time: 0, value: 11}
    - {time: 20, value: 14}
    - {time: 120, value: 7}
    - {time: 220, value: 22}
    - {time: 320, value: 11}
units: {upper: cm, lower: cm, volts: V}
