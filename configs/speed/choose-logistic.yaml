# Speed: choosing among 100 λ by five folds, and the final fit, for two classes.
experiment: speed
datasets:
  - {name: fashion-mnist, rows: 20000, speed_up: 5}
  - {name: w8a, speed_up: 3}
loss: logistic
problem: {kind: lasso, lambda_fraction: 0.01}
folds: 5
threads: 1
methods: [estimator, glmnet, adelie, glum]
trials: 1
stop: {seconds: 40, error: 0.1}  # Each rival's default tolerance is within that.
