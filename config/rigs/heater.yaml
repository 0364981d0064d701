# A TCLab board, in degrees Celsius and percent. The heater's own temperature is not measured.
# `dampc calibrate` made this from benchmarks/lab/rigs/heater.yaml and a simulated recording.
format: 1
name: heater
sample_time: 5
model:
  type: equations
  equations:
    - heater_lag * heater' = room - heater + gain * power
    - sensor_lag * sensor' = heater - sensor
  inputs: [power]
  measured: [sensor]
  outputs: [sensor]
parameters:
  gain: {range: [0.593637, 0.605631], guess: 0.599634}
  heater_lag: {range: [17.1444, 17.7991], guess: 17.4718}
  sensor_lag: {range: [138.884, 141.691], guess: 140.287}
  room: {range: [20.6199, 21.0366], guess: 20.8282}
sensor: {resolution: [0.3223], rate: 1.0, error: [0.308]}
disturbance: {force: [0.0472, 0.267]}
limits:
  state: {heater: [10, 90], sensor: [10, 60]}
  input: {power: [0, 100]}
controller:
  horizon: 40
  output_weight: 0.0302
  input_weight: 0.000318
  input_change_weight: 0.00763
  cost_to_go_rate: 0.8
reference:  # the third value is beyond the limit
  duration: 1800
  points:
    - {time: 0, value: 42}
    - {time: 500, value: 50}
    - {time: 900, value: 65}
    - {time: 1400, value: 45}
units: {heater: °C, sensor: °C, power: '%', heater_lag: s, sensor_lag: s}
