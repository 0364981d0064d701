# What is known of the example's cart before any experiment: its layout, its limits, and rough ranges.
format: 1
name: example_cart
sample_time: 0.001  # a command in each cycle of the manager
model:
  type: chain
  masses: {cart: mass}  # named as the URDF's joint
  links:
    - {between: [wall, cart], stiffness: spring, damping: damper}
  actuators: {cart: 1}
  outputs: [cart]
parameters:
  mass: {range: [0.5, 5]}
  spring: {range: [100, 1000]}
  damper: {range: [1, 20]}
limits: {state: [0.03, 0.4], input: 14}  # within the URDF's
units: {cart: m, cart/input: N, mass: kg, spring: N/m, damper: N·s/m}
