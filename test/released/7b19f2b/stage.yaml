format: 1
name: stage
sample_time: 0.02
model:
  type: equations
  equations: [x'' = stiffness * (target - x) - damping * x']
  inputs: [target]
  measured: [x]
  outputs: [x]
parameters:
  stiffness:
    range: [99, 101]
  damping:
    range: [13.8, 14.2]
sensor: {resolution: 1e-5, rate: 250, error: 1e-5}
disturbance:
  force: [0.02]
limits:
  state:
    x: [0.1, 0.5]
    x': 0.4
  input:
    target: [0.05, 0.55]
controller: {horizon: 15, output_weight: 10, input_weight: 0.1}
driver:
  latency: [0, 0.004]
  jitter: 0.002
reference:
  duration: 0.4
  points:
  - {time: 0, value: 0.35}
