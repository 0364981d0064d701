format: 1
name: hot_end
sample_time: 1
model:
  type: equations
  equations: [capacity * block' = 0.4 * power - loss * (block - room), lag * sensor'
      = block - sensor]
  inputs: [power]
  measured: [sensor]
  outputs: [sensor]
parameters:
  capacity:
    range: [13.86, 14.14]
  loss:
    range: [0.099, 0.101]
  lag:
    range: [3.96, 4.04]
  room:
    range: [21.8, 22.2]
sensor: {resolution: 0.35, rate: 4, error: 0.4}
disturbance:
  force: [0.044, 0.014]
limits:
  state:
    block: [10, 280]
    sensor: [10, 270]
  input:
    power: [0, 100]
controller: {horizon: 40, output_weight: 0.0068, input_weight: 0.0003, input_change_weight: 0.0036,
  cost_to_go_rate: 0.8, input_delay: 2}
reference:
  duration: 30
  points:
  - {time: 0, value: 100}
