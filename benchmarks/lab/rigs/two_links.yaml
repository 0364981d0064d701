# An arm of two links in a vertical plane, with a motor at each joint. Both angles are zero where it hangs.
format: 1
name: two_links
sample_time: 0.02
model:
  type: equations
  equations:
    - (upper + 2 * coupling * cos(b)) * a'' + (lower + coupling * cos(b)) * b'' - coupling * sin(b) * (2 * a' + b') * b' + upper_weight * sin(a) + lower_weight * sin(a + b) = shoulder - drag * a'
    - (lower + coupling * cos(b)) * a'' + lower * b'' + coupling * sin(b) * a'^2 + lower_weight * sin(a + b) = elbow - drag * b'
  inputs: [shoulder, elbow]
  measured: [a, b]
  outputs: [a, b]
parameters:
  upper: {range: [0.1, 1]}
  lower: {range: [0.02, 0.2]}
  coupling: {range: [0.01, 0.1]}
  upper_weight: {range: [1, 10]}
  lower_weight: {range: [0.3, 3]}
  drag: {range: [0.02, 0.2]}
limits:
  state: {a: 1, a': 3, b: 1, b': 3}
  input: {shoulder: 12, elbow: 5}
