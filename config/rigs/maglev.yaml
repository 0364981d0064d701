# A steel ball that hangs below an electromagnet, with the values of Quanser's rig. It falls unless it is controlled.
# `dampc calibrate` made this from a simulated recording. SI units.
format: 1
name: maglev
sample_time: 0.002
model:
  type: equations
  equations:
    - 0.068 * gap'' = 0.068 * 9.81 - magnet * amps^2 / (2 * gap^2)
  inputs: [amps]
  measured: [gap]
  outputs: [gap]
  lag: {amps: 0.00102}
parameters:
  magnet: {range: [6.46554e-05, 6.59617e-05], guess: 6.53085e-05}
sensor: {resolution: [1.739e-05], rate: 2000.0, error: [1.95e-05]}
disturbance: {force: [0.0023]}
limits:
  state: {gap: [0.004, 0.012], gap': 0.2}
  input: {amps: [0, 2.5]}
controller:
  horizon: 20
  output_weight: 250.0
  input_weight: 0.0147
  input_change_weight: 0.637
  cost_to_go_rate: 0.8
  timing: ahead
reference:  # the fourth value is beyond the limit
  duration: 1.4
  points:
    - {time: 0, value: 0.008}
    - {time: 0.1, value: 0.01}
    - {time: 0.4, value: 0.006}
    - {time: 0.7, value: 0.013}
    - {time: 1.1, value: 0.008}
units: {gap: m, amps: A}
