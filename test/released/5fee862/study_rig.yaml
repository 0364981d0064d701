format: 1
name: short
sample_time: 0.1
model:
  type: state_space
  A:
  - [0.85, 0.5]
  - [0.2, 0.7]
  B:
  - [1.0, 0.4]
  - [0.2, 0.6]
  C:
  - [1, 0]
  - [0, 1]
  terms:
    theta1:
      A:
      - [0.1, 0]
      - [0, 0.2]
    theta2:
      B:
      - [0, 0.2]
      - [0, 0.35]
parameters:
  theta1:
    range: [-1, 1]
    guess: 0.1
  theta2:
    range: [-1, 1]
    guess: 0.1
disturbance:
  bound: [0.1, 0.1]
limits:
  state: [3, 3]
  input: [2, 2]
controller:
  horizon: 8
  lookahead: 8
  output_weight: 2
  input_weight: 1
  setpoints: dynamic
  tube:
  - [1, 0]
  - [0, 1]
  - [-1, 0]
  - [0, -1]
reference:
  duration: 0.5
  points:
  - time: 0
    value: [1, 0.5]
