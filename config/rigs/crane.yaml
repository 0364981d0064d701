# A gantry crane: the cart must arrive with its load hanging still. SI units.
# `dampc calibrate` made this from benchmarks/lab/rigs/crane.yaml and a simulated recording.
format: 1
name: crane
sample_time: 0.02
model:
  type: equations
  equations:
    - (cart + load) * x'' + load * rope * (cos(swing) * swing'' - sin(swing) * swing'^2) = force - drag * x' - friction * sign(x')
    - rope * swing'' + cos(swing) * x'' + 9.81 * sin(swing) = -pivot * swing'
  inputs: [force]
  measured: [x, swing]
  outputs: [x]
  lag: {force: 0.00301}
parameters:
  cart: {range: [0.991319, 1.01135], guess: 1.00133}
  load: {range: [0.297001, 0.303002], guess: 0.300002}
  rope: {range: [0.445513, 0.454514], guess: 0.450014}
  drag: {range: [5.34599, 5.454], guess: 5.39999}
  friction: {range: [0.297002, 0.303003], guess: 0.300002}
  pivot: {range: [0.00721323, 0.00762945], guess: 0.00742134}
sensor: {resolution: [2.3e-05, 0.001534], rate: 500.0, error: [2.7e-05, 0.00147]}
disturbance: {force: [0.0725, 0.00951], sliding: [0.0151, 0.00951]}
limits:
  state: {x: 0.4, x': 1, swing: 0.2, swing': 2}
  input: {force: 10}
controller:
  horizon: 40
  output_weight: 2.5
  input_weight: 0.002
  input_change_weight: 0.024
  cost_to_go_rate: 0.8
  timing: ahead
reference:  # the fourth value is beyond the limit
  duration: 14
  points:
    - {time: 0, value: 0}
    - {time: 0.5, value: 0.2}
    - {time: 4, value: -0.2}
    - {time: 7.5, value: 0.48}
    - {time: 11, value: 0}
units: {x: m, swing: rad, force: N, cart: kg, load: kg, rope: m}
