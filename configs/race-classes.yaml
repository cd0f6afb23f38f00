# The race with many classes: LASSO and ridge, with an intercept.
datasets: [digits, {name: covtype, rows: 100000}]
loss: multinomial
problem: [{kind: lasso, lambda_fraction: 0.01}, {kind: ridge, lambda: 1}]
intercept: true
subsample: none
methods: [auto, exact, ihs, ihs-fixed, sklearn]
sketches: countsketch
gammas: 10
trials: 1
stop: {seconds: 15, error: 1e-10}
