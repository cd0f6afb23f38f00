# Speed: tiny, sparse and wide problems, and a large λ. The data is synthetic.
experiment: speed
datasets:
  - {name: gaussian, n: 300, d: 10, correlation: 0.7}
  - {name: gaussian, n: 20000, d: 400, correlation: 0.7}
  - {name: gaussian, n: 100, d: 3000, correlation: 0.7}
  - {name: gaussian, n: 100000, d: 1000, density: 0.002}
problem: [{kind: lasso, lambda_fraction: [0.5, 0.01]}, {kind: ridge, lambda: 1}]
speed_up: 0.67  # no more than 1.5 times as long
