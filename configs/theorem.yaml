# Each iteration's distortion, Z₁ and Z₂ against the contraction seen, and iterations against log(1/ε).
experiment: theorem
datasets: w8a
gammas: [5, 10, 20]
trials: 3
stop: {seconds: 30, error: 1e-11}
