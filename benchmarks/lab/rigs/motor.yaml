# A DC motor turns a disc. It has an encoder, a tachometer and a current sensor.
format: 1
name: motor
sample_time: 0.02
model:
  type: equations
  equations:
    - inductance * current' = volts - resistance * current - constant * angle'
    - inertia * angle'' = constant * current - drag * angle'
  inputs: [volts]
  measured: [current, angle, angle']
  outputs: [angle]
parameters:
  inductance: {range: [0.01, 0.1]}
  resistance: {range: [1, 10]}
  constant: {range: [0.05, 0.5]}
  inertia: {range: [0.0005, 0.005]}
  drag: {range: [0.0005, 0.005]}
limits:
  state: {angle: 3, angle': 20, current: 2}
  input: {volts: 12}
