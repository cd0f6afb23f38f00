# Each iteration's Z₁ and Z₂ against the contraction seen, and iterations against log(1/ε).
experiment: theorem
datasets: [w4a, w6a, w8a, abtaha, specular, year]
sketches: countsketch
gammas: [5, 10, 20]
stop: {seconds: 30, error: 1e-10}
