# Gymnasium's Pendulum-v1, kept near upright. docs/gymnasium.md derives the equations.
format: 1
name: gym_pendulum
sample_time: 0.05
model:
  type: equations
  equations:
    - angle' = speed + 0.025 * (gravity * sin(angle) + gain * torque)
    - speed' = gravity * (sin(angle) - 0.025 * speed) + gain * torque
  inputs: [torque]
  outputs: [angle]
  measured: [angle, speed]
parameters:
  gravity: {range: [14.5, 15.5]}
  gain: {range: [2.9, 3.1]}
disturbance: {force: [0.02, 0.15]}
limits:
  state: {angle: 0.3, speed: 1}
  input: {torque: 2}
controller: {horizon: 12}
units: {angle: rad, speed: rad/s, torque: N·m}
