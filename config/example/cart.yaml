# Written by `dampc calibrate`, from 29893 samples.
# What is known of the example's cart before any experiment: its layout, its limits, and rough ranges.
format: 1
name: example_cart
calibration:
  recorded:
    cart: [-0.01251, 0.013662]
sample_time: 0.001  # a command in each cycle of the manager
model:
  type: chain
  masses: {cart: mass}  # named as the URDF's joint
  links:
    - {between: [wall, cart], stiffness: spring, damping: damper}
  actuators: {cart: 1}
  outputs: [cart]
  friction: {cart: 0.41}
parameters:
  mass: {range: [1.70614, 1.79056], guess: 1.74835}
  spring: {range: [274.341, 305.437], guess: 289.889}
  damper: {range: [4.58331, 9.10543], guess: 6.84437}
sensor:
  resolution: [1.8e-05]
  rate: 1000.0
  error: [1.13e-05]
disturbance:
  force: [0.598]
limits: {state: [0.03, 0.4], input: 14}  # within the URDF's
units: {cart: m, cart/input: N, mass: kg, spring: N/m, damper: N·s/m}
controller: {horizon: 224, output_weight: 33.3, input_weight: 0.00143, input_change_weight: 0.096, cost_to_go_rate: 0.9862, timing: ahead}
