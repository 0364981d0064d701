# A model helicopter on a pivot. Each rotor also turns the other axis, and the yaw's inertia changes with the pitch.
format: 1
name: helicopter
sample_time: 0.04
model:
  type: equations
  equations:
    - (pitching + offset) * pitch'' = lift * front + back_drag * back - pitch_damping * pitch' - weight * cos(pitch) - offset * sin(pitch) * cos(pitch) * yaw'^2
    - (yawing + offset * cos(pitch)^2) * yaw'' = front_drag * front + push * back - yaw_damping * yaw' + 2 * offset * sin(pitch) * cos(pitch) * pitch' * yaw'
  inputs: [front, back]
  measured: [pitch, yaw]
  outputs: [pitch, yaw]
parameters:
  pitching: {range: [0.01, 0.1]}
  yawing: {range: [0.01, 0.1]}
  offset: {range: [0.02, 0.12]}
  lift: {range: [0.2, 0.2]}
  push: {range: [0.07, 0.07]}
  back_drag: {range: [0.005, 0.06]}
  front_drag: {range: [0.005, 0.06]}
  pitch_damping: {range: [0.1, 1.5]}
  yaw_damping: {range: [0.05, 0.8]}
  weight: {range: [1, 4]}
limits:
  state: {pitch: 0.7, pitch': 2, yaw: 1.5, yaw': 2.5}
  input: {front: [0, 24], back: 15}
