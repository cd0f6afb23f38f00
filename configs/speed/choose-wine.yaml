# Speed: choosing among 100 λ by five folds, and the final fit, for four classes.
experiment: speed
datasets:
  - {name: red-wine, scale: unit-variance, speed_up: 3}
loss: multinomial
problem: {kind: lasso, lambda_fraction: 0.001}
folds: 5
threads: 1
methods: [estimator, glmnet, adelie]
trials: 1
stop: {seconds: 40, error: 0.1}  # Each rival's default tolerance is within that.
