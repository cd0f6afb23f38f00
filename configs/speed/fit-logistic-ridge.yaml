# Speed: logistic ridge on real data.
experiment: speed
datasets:
  - {name: w8a, speed_up: 8}
  - {name: blog, scale: unit-variance-uncentred, speed_up: 3}
  - {name: covtype, scale: unit-variance-except-dummies, speed_up: 6}
  - {name: fashion-mnist, speed_up: 8}
  - {name: covtype-kernel, speed_up: 15}
loss: logistic
problem: {kind: ridge, lambda: 1}
trials: 3
stop: {seconds: 30}
