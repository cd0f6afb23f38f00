# Speed: LASSO on real data.
experiment: speed
datasets:
  - {name: flights, speed_up: 8}
  - {name: news20, speed_up: 3}
  - {name: blog, scale: unit-variance-uncentred, speed_up: 2.5}  # Else a few columns take the whole fit.
  - {name: fashion-mnist, speed_up: 3}
  - {name: w8a, speed_up: 6}
problem: {kind: lasso, lambda_fraction: 0.01}
