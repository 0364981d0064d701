# The disturbance bound and the ranges come from `dampc calibrate`, on 299 samples.
format: 1
name: cart
sample_time: 0.02
model:
  type: chain
  discretization: zoh
  masses: {cart: 1.75}
  links:
  - between: [wall, cart]
    stiffness: stiffness
    damping: damping
  actuators: {cart: motor_gain}
  outputs: [cart]
parameters:
  stiffness:
    range: [324.683, 369.407]
    guess: 346.818
  damping:
    range: [5.19882, 11.5]
    guess: 10.4498
  motor_gain:
    range: [0.9, 0.96443]
    guess: 0.926966
disturbance:
  bound: [8.11e-05, 0.00718]
limits:
  state: [0.03, 0.4]
  input: 10
controller: {horizon: 10, lookahead: 4, output_weight: 150, input_weight: 0.05, timing: ahead}
simulation: {friction: 0.5, position_resolution: 1.8e-05, velocity_noise: 0.0005}
reference:
  duration: 4.0
  interpolation: hold
  points:
  - time: 0.0
    value: [0]
  - time: 0.8
    value: [0.012]
  - time: 1.6
    value: [-0.012]
  - time: 2.4
    value: [0.018]
  - time: 3.2
    value: [0]
