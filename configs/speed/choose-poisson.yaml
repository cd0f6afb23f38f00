# Speed: choosing among 100 λ by five folds, and the final fit, for counts.
experiment: speed
datasets:
  - {name: fremtpl2, rows: 100000, exposure: Exposure, speed_up: 10}
loss: poisson
problem: {kind: lasso, lambda_fraction: 0.01}
folds: 5
threads: 1
methods: [estimator, glmnet, adelie, glum]
trials: 1
stop: {seconds: 40, error: 0.1}  # Each rival's default tolerance is within that.
