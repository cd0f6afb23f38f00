# Speed: choosing among 100 λ by five folds, and the final fit, for two classes of text.
experiment: speed
datasets:
  - {name: news20, speed_up: 1.5}
loss: logistic
problem: {kind: lasso, lambda_fraction: 0.02}
folds: 5
threads: 1
methods: [estimator, glmnet, adelie]
trials: 1
stop: {seconds: 40, error: 0.1}  # Each rival's default tolerance is within that.
