# A pole balanced on a cart. The angle is zero upright. SI units.
# `dampc calibrate` made this from benchmarks/lab/rigs/cart_pole.yaml and a simulated recording.
format: 1
name: cart_pole
sample_time: 0.02
model:
  type: equations
  equations:
    - mass * x'' + moment * (cos(angle) * angle'' - sin(angle) * angle'^2) = force - drag * x' - friction * sign(x')
    - length * angle'' + cos(angle) * x'' - 9.81 * sin(angle) = -pivot * angle'
  inputs: [force]
  measured: [x, angle]
  outputs: [x]
  lag: {force: 0.00201}
parameters:
  mass: {range: [0.922081, 0.940709], guess: 0.931395}
  moment: {range: [0.0751546, 0.0766729], guess: 0.0759138}
  length: {range: [0.429753, 0.438435], guess: 0.434094}
  drag: {range: [5.34592, 5.45393], guess: 5.39992}
  friction: {range: [0.148511, 0.151512], guess: 0.150012}
  pivot: {range: [0.0313013, 0.0319338], guess: 0.0316175}
sensor: {resolution: [2.3e-05, 0.001534], rate: 500.0, error: [1.44e-05, 0.000961]}
disturbance: {force: [0.0393, 0.0234], sliding: [0.00751, 0.0234]}
limits:
  state: {x: 0.4, x': 1.5, angle: 0.3, angle': 4}
  input: {force: 15}
controller:
  horizon: 58
  output_weight: 2.5
  input_weight: 0.00133
  input_change_weight: 0.205
  cost_to_go_rate: 0.8
  timing: ahead
reference:  # the fourth value is beyond the limit
  duration: 14
  points:
    - {time: 0, value: 0}
    - {time: 1, value: 0.15}
    - {time: 4.5, value: -0.15}
    - {time: 8, value: 0.48}
    - {time: 11, value: 0}
units: {x: m, angle: rad, force: N, mass: kg, length: m}
