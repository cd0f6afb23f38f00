# Speed: choosing among 100 λ by five folds, and the final fit, for ten classes.
experiment: speed
datasets:
  - {name: digits, speed_up: 2}
loss: multinomial
problem: {kind: lasso, lambda_fraction: 0.01}
folds: 5
threads: 1
methods: [estimator, glmnet, adelie]
trials: 1
stop: {seconds: 40, error: 0.1}  # Each rival's default tolerance is within that.
