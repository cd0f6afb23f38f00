# Speed: small logistic problems, and a large λ. The data is synthetic.
experiment: speed
datasets:
  - {name: gaussian, n: 300, d: 10, correlation: 0.7, classes: 2}
  - {name: gaussian, n: 50000, d: 100, correlation: 0.7, classes: 2, noise: 4}
loss: logistic
problem: [{kind: lasso, lambda_fraction: 0.5}, {kind: ridge, lambda: 1}]
speed_up: 0.67  # no more than 1.5 times as long
