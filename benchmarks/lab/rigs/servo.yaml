# A servo that takes a position and swings a lever. Its own loop pulls towards the target, so that is the input.
format: 1
name: servo
sample_time: 0.02
model:
  type: equations
  equations:
    - q'' = stiffness * (target - q) - damping * q' - weight * cos(q)
  inputs: [target]
  measured: [q]
  outputs: [q]
parameters:
  stiffness: {range: [40, 400]}
  damping: {range: [3, 30]}
  weight: {range: [4, 40]}
limits:
  state: {q: 1.2, q': 4}
  input: {target: 1.6}
