# A boost converter, averaged over its switching period. More duty first lowers the voltage: a zero in the right half plane.
format: 1
name: boost
sample_time: 0.002
model:
  type: equations
  equations:
    - inductance * current' = 12 - resistance * current - (1 - duty) * volts
    - capacitance * volts' = (1 - duty) * current - conductance * volts
  inputs: [duty]
  measured: [current, volts]
  outputs: [volts]
parameters:
  inductance: {range: [0.006, 0.06]}
  capacitance: {range: [0.0004, 0.004]}
  resistance: {range: [0.03, 0.4]}
  conductance: {range: [0.02, 0.2]}
limits:
  state: {current: [0.3, 8], volts: [17, 31]}
  input: {duty: [0.1, 0.8]}
