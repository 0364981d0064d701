# Both heaters of a TCLab board. Each warms the other, and only their sensors are measured.
format: 1
name: two_heaters
sample_time: 5
model:
  type: equations
  equations:
    - heater_lag * heater1' = room - heater1 + coupling * (heater2 - heater1) + gain1 * power1
    - heater_lag * heater2' = room - heater2 + coupling * (heater1 - heater2) + gain2 * power2
    - sensor_lag * sensor1' = heater1 - sensor1
    - sensor_lag * sensor2' = heater2 - sensor2
  inputs: [power1, power2]
  measured: [sensor1, sensor2]
  outputs: [sensor1, sensor2]
parameters:
  gain1: {range: [0.2, 2]}
  gain2: {range: [0.1, 1]}
  coupling: {range: [0.05, 0.5]}
  heater_lag: {range: [5, 50]}
  sensor_lag: {range: [60, 600]}
  room: {range: [15, 28]}
limits:
  state: {heater1: [10, 90], sensor1: [10, 50], heater2: [10, 90], sensor2: [10, 50]}
  input: {power1: [0, 100], power2: [0, 100]}
