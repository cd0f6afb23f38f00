# Speed: Poisson ridge on counts of insurance claims.
experiment: speed
datasets: {name: fremtpl2, exposure: Exposure}
loss: poisson
problem: {kind: ridge, lambda: 1}
speed_up: 3
