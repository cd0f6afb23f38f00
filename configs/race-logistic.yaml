# The race with the logistic loss: LASSO and ridge, with an intercept.
datasets: [w8a, blog, covtype, fashion-mnist, covtype-kernel]
loss: logistic
problem: [{kind: lasso, lambda_fraction: 0.01}, {kind: ridge, lambda: 1}]
intercept: true
subsample: none
methods: [auto, exact, ihs, ihs-fixed, sklearn, glum, skglm, celer, newton, working-set]
sketches: countsketch
gammas: 10
trials: 1  # A round takes minutes, nearly all of it the rivals'.
stop: {seconds: 15, error: 1e-10}  # The exact method must have time to finish on covtype-kernel.
