# Speed: logistic LASSO on real data.
experiment: speed
datasets:
  - {name: news20, speed_up: 2}
  - {name: flights, speed_up: 4}
  - {name: covtype, scale: unit-variance-except-dummies, speed_up: 3}
  - {name: fashion-mnist, speed_up: 6}
loss: logistic
problem: {kind: lasso, lambda_fraction: 0.01}
