format: 1
name: cart
sample_time: 0.02
model:
  type: chain
  masses:
    m1: mass_m1
  links:
  - between:
    - wall
    - m1
    stiffness: k_m1
    damping: c_m1
  actuators:
    m1: 1
  outputs:
  - m1
  origin: 0.0
parameters:
  mass_m1:
    range:
    - 0.6200000000000001
    - 6.2
  k_m1:
    range:
    - 136.0
    - 1360
  c_m1:
    range:
    - 1.6
    - 16
limits:
  state:
    lower:
    - -0.03
    - -0.4
    upper:
    - 0.03
    - 0.4
  input: 10
