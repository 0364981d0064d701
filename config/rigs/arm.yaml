# One joint of an arm, from hanging (0) to well above the horizontal, where gravity makes it unstable. SI units.
# `dampc calibrate` made this from benchmarks/lab/rigs/arm.yaml and a simulated recording.
format: 1
name: arm
sample_time: 0.02
model:
  type: equations
  equations:
    - (inertia + payload * 0.5^2) * q'' + (weight + payload * 9.81 * 0.5) * sin(q) = torque - drag * q' - friction * sign(q')
  inputs: [torque]
  measured: [q]
  outputs: [q]
  lag: {torque: 0.003}
parameters:
  inertia: {range: [0.138569, 0.14137], guess: 0.139969}
  weight: {range: [2.77373, 2.82977], guess: 2.80175}
  payload: {range: [0.0, 0.0], guess: 0.0}
  drag: {range: [0.0791892, 0.080789], guess: 0.0799891}
  friction: {range: [0.148506, 0.151508], guess: 0.150007}
sensor: {resolution: [0.000383], rate: 500.0, error: [0.00024]}
disturbance: {force: [0.0432], sliding: [0.00751]}
limits:
  state: {q: [-0.8, 2.6], q': 6}
  input: {torque: 10}
controller:
  horizon: 17
  output_weight: 0.579
  input_weight: 0.00187
  input_change_weight: 0.00952
  cost_to_go_rate: 0.8
  timing: ahead
reference:  # the fourth value is beyond the limit
  duration: 7
  points:
    - {time: 0, value: 0}
    - {time: 0.5, value: 1.2}
    - {time: 2, value: 0.4}
    - {time: 3.5, value: 2.9}
    - {time: 5.5, value: 0}
units: {q: rad, torque: N·m, inertia: kg·m², payload: kg}
