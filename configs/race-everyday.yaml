# The race on data that is not the paper's: LASSO with an intercept.
datasets: [fashion-mnist, blog, flights]
problem: {kind: lasso, lambda_fraction: 0.01}
intercept: true
subsample: none
methods: [auto, exact, ihs, ihs-fixed, sklearn, celer, skglm]
sketches: countsketch
gammas: 10
trials: 3
stop: {seconds: 4, error: 1e-10}
