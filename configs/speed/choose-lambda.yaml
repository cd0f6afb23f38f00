# Speed: choosing LASSO's λ among 100 by five folds, and the final fit.
experiment: speed
datasets:
  - {name: blog, scale: unit-variance-uncentred, speed_up: 15}
  - {name: fashion-mnist, speed_up: 5}
problem: {kind: lasso, lambda_fraction: 0.001}  # where the grid ends
folds: 5
trials: 3
