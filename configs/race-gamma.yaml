# The race with the Gamma loss, on the sizes of insurance claims.
datasets: fremtpl2-severity
loss: gamma
problem: {kind: ridge, lambda: 1}
scale: none
intercept: true
subsample: none
methods: [auto, exact, ihs, ihs-fixed, sklearn, glum, newton]
sketches: countsketch
gammas: 10
trials: 3
stop: {seconds: 4, error: 1e-10}
