# All our methods against other libraries, on the paper's problem.
# celer and skglm come with the extra `peers`.
datasets: [w4a, w6a, w8a, abtaha, specular, year]
methods: [auto, exact, ihs, ihs-safe, ihs-fixed, sketch-and-solve, sklearn, celer, skglm, working-set]
sketches: countsketch
gammas: 10
trials: 5
stop: {seconds: 2.5, error: 1e-10}
