# A propeller lifts a hanging beam. Its speed, as a share of the highest, lags the throttle and is not measured.
format: 1
name: propeller
sample_time: 0.04
model:
  type: equations
  equations:
    - q'' = lift * speed^2 - weight * sin(q) - drag * q'
    - spin_up * speed' = throttle - speed
  inputs: [throttle]
  measured: [q]
  outputs: [q]
parameters:
  lift: {range: [8, 80]}
  weight: {range: [3, 30]}
  drag: {range: [0.3, 3]}
  spin_up: {range: [0.04, 0.4]}
limits:
  state: {q: [0.1, 1.1], q': 2.5, speed: [0.3, 0.8]}
  input: {throttle: [0.1, 1]}
