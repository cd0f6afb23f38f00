# Speed: choosing among 100 λ by five folds, and the final fit, down to a thousandth of λ_max.
experiment: speed
datasets:
  - {name: covtype, rows: 100000, scale: unit-variance-except-dummies, speed_up: 15}
  - {name: breast-cancer, scale: unit-variance, speed_up: 1.5}
loss: logistic
problem: {kind: lasso, lambda_fraction: 0.001}
folds: 5
threads: 1
methods: [estimator, glmnet, adelie, glum]
trials: 1
stop: {seconds: 40, error: 0.1}  # Each rival's default tolerance is within that.
