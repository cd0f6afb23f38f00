# The race on data that is not the paper's: LASSO and ridge, with an intercept.
datasets: [fashion-mnist, blog, flights, covtype, covtype-kernel]
problem: [{kind: lasso, lambda_fraction: 0.01}, {kind: ridge, lambda: 1}]
intercept: true
subsample: none
methods: [auto, exact, ihs, ihs-fixed, sklearn, celer, skglm, working-set, cholesky, cg]
sketches: countsketch
gammas: 10
trials: 3
minutes: 2
stop: {seconds: 4, error: 1e-10}
