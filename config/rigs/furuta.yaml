# A rotary pendulum, with the values of Quanser's QUBE-Servo 2. theta is the arm, and alpha is zero upright.
# `dampc calibrate` made this from a simulated recording. SI units.
format: 1
name: furuta
sample_time: 0.01
model:
  type: equations
  equations:
    - (Jr + Jp * sin(alpha)^2) * theta'' - ml * 0.085 * (cos(alpha) * alpha'' - sin(alpha) * alpha'^2) + 2 * Jp * sin(alpha) * cos(alpha) * theta' * alpha' = 0.042 * (volts - 0.042 * theta') / 8.4 - br * theta' - friction * sign(theta')
    - Jp * alpha'' - ml * 0.085 * cos(alpha) * theta'' - Jp * sin(alpha) * cos(alpha) * theta'^2 - ml * 9.81 * sin(alpha) = -bp * alpha'
  inputs: [volts]
  measured: [theta, alpha]
  outputs: [theta]
  lag: {volts: 0.000265}
parameters:
  Jr: {range: [0.000398337, 0.000406385], guess: 0.000402361}
  Jp: {range: [0.000131835, 0.0001345], guess: 0.000133168}
  ml: {range: [0.00153301, 0.00156399], guess: 0.0015485}
  br: {range: [0.000495019, 0.00050502], guess: 0.00050002}
  bp: {range: [4.9268e-05, 5.08188e-05], guess: 5.00434e-05}
  friction: {range: [0.000197606, 0.000202099], guess: 0.000199853}
sensor: {resolution: [0.003068, 0.003068], rate: 500.0, error: [0.00192, 0.00192]}
disturbance: {force: [7.1e-05, 2.03e-05], sliding: [1.0e-05, 2.03e-05]}
limits:
  state: {theta: 1.5, theta': 10, alpha: 0.35, alpha': 10}
  input: {volts: 10}
controller:
  horizon: 58
  output_weight: 0.667
  input_weight: 0.002
  input_change_weight: 0.3
  cost_to_go_rate: 0.8
  timing: ahead
reference:  # the fourth value is beyond the limit
  duration: 8
  points:
    - {time: 0, value: 0}
    - {time: 0.5, value: 0.7}
    - {time: 2.5, value: -0.7}
    - {time: 4.5, value: 1.8}
    - {time: 6.5, value: 0}
units: {theta: rad, alpha: rad, volts: V}
