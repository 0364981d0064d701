# Where exploration beats certainty equivalence: the setpoint needs an input that the gain leaves idle and
# whose effect is barely known, so the robust tube blocks it; and there is quiet time in which to find out.
format: 1
name: two_state_quiet_start
sample_time: 0.1
model:
  type: state_space
  A: [[0.85, 0.5], [0.2, 0.7]]
  B: [[1.0, 0.4], [0.2, 0.6]]
  C: [[1, 0], [0, 1]]
  terms:
    theta1: {A: [[0.1, 0], [0, 0.2]]}
    theta2: {B: [[0, 0.3], [0, 0.45]]}
parameters:
  theta1: {range: [-0.5, 0.5]}
  theta2: {range: [-1, 1]}
disturbance: {bound: 0.003}
limits: {state: [3, 1], input: [3, 4]}
controller:
  horizon: 8
  lookahead: 8
  output_weight: 2
  input_weight: 0.1
  setpoints: dynamic
  tube: [[1, 0], [0, 1], [-1, 0], [0, -1]]
  gain: [[-0.8, -0.6], [0, 0]]
reference:
  duration: 3.0
  interpolation: hold
  points:
    - {time: 0.0, value: [0, 0]}
    - {time: 1.5, value: [-2, 0.9]}
