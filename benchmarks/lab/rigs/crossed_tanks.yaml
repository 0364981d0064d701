# Johansson's quadruple tank (2000), with a zero in the right half plane. Levels are in cm.
format: 1
name: crossed_tanks
sample_time: 6
model:
  type: equations
  equations:
    - 28 * h1' = -a1 * sqrt(2 * 981 * h1) + a3 * sqrt(2 * 981 * h3) + g1 * k1 * v1
    - 32 * h2' = -a2 * sqrt(2 * 981 * h2) + a4 * sqrt(2 * 981 * h4) + g2 * k2 * v2
    - 28 * h3' = -a3 * sqrt(2 * 981 * h3) + (1 - g2) * k2 * v2
    - 32 * h4' = -a4 * sqrt(2 * 981 * h4) + (1 - g1) * k1 * v1
  inputs: [v1, v2]
  measured: [h1, h2]
  outputs: [h1, h2]
parameters:
  a1: {range: [0.03, 0.15]}
  a2: {range: [0.03, 0.15]}
  a3: {range: [0.03, 0.15]}
  a4: {range: [0.03, 0.15]}
  k1: {range: [2, 5]}
  k2: {range: [2, 5]}
  g1: {range: [0.2, 0.9]}
  g2: {range: [0.2, 0.9]}
limits:
  state: {h1: [5, 20], h2: [5, 20], h3: [0.2, 20], h4: [0.2, 20]}
  input: {v1: [0, 6], v2: [0, 6]}
