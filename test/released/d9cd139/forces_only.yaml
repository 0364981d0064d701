format: 1
name: bench
sample_time: 0.02
model:
  type: chain
  masses: {cart: mass}
  links:
  - between: [wall, cart]
    stiffness: spring
    damping: damper
  actuators: {cart: 1}
  outputs: [cart]
  origin: 0.15
  load: {cart: 2}
  friction: 0.4
  lag: 0.006
parameters:
  mass:
    range: [2, 2.4]
  spring:
    range: [130, 230]
  damper:
    range: [2, 4]
sensor: {resolution: 1.0e-05, rate: 500}
disturbance: {bound: 0, force: 0.5}
limits:
  state:
    lower: [0.11, -0.5]
    upper: [0.19, 0.5]
  input: 14
controller: {horizon: 14, output_weight: 25, input_weight: 0.0014, input_change_weight: 0.006,
  cost_to_go_rate: 0.8}
simulation:
  true_parameters: {mass: 2.2, spring: 180, damper: 3}
