# The example's cart, as `dampc calibrate` found it from rough_cart.yaml and a recording through the plug-in.
format: 1
name: example_cart
calibration:
  recorded:
    cart: [-0.012528, 0.013644]
sample_time: 0.001  # a command in each cycle of the manager
model:
  type: chain
  masses: {cart: mass}  # named as the URDF's joint
  links:
    - {between: [wall, cart], stiffness: spring, damping: damper}
  actuators: {cart: 1}
  outputs: [cart]
  friction: {cart: 0.4}
parameters:
  mass: {range: [1.7303, 1.7688], guess: 1.74955}
  spring: {range: [287.073, 292.873], guess: 289.973}
  damper: {range: [6.79321, 7.19319], guess: 6.9932}
sensor:
  resolution: [1.8e-05]
  rate: 1000.0
  error: [2.18e-05]
disturbance:
  force: [0.503]
  sliding: [0.317]
limits: {state: [0.03, 0.4], input: 14}  # within the URDF's
units: {cart: m, cart/input: N, mass: kg, spring: N/m, damper: N·s/m}
controller: {horizon: 224, output_weight: 33.3, input_weight: 0.00143, input_change_weight: 0.096, cost_to_go_rate: 0.9862, timing: ahead}
