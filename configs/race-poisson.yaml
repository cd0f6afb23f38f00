# The race with the Poisson loss, on counts of insurance claims.
datasets: {name: fremtpl2, exposure: Exposure}
loss: poisson
problem: {kind: ridge, lambda: 1}
scale: none
intercept: true
subsample: none
methods: [auto, exact, ihs, ihs-fixed, sklearn, glum, newton]
sketches: countsketch
gammas: 10
trials: 3
stop: {seconds: 4, error: 1e-10}
