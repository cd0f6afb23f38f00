# Speed: importing a library and fitting LASSO once, in a new process.
experiment: first-call
datasets: [digits, w8a, flights, {name: blog, scale: unit-variance-uncentred}]
problem: {kind: lasso, lambda_fraction: 0.01}
trials: 3
