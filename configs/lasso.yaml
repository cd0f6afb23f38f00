# The paper's Figure 1, with the exact method beside it.
# Every key but `datasets` and `methods` shows its default.
datasets: [w4a, w6a, w8a, abtaha, specular, year]
problem: {kind: lasso, lambda: 5.0}
scale: unit-variance        # or none
subsample: power-of-two     # or none
methods: [ihs, exact]
sketches: [countsketch, sjlt, srht, gaussian]
gammas: [5, 10]
trials: 10
stop: {seconds: 2.5, iterations: 200, error: 1e-13}
seed: 0
