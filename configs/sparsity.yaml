# The SJLT's s and γ against convergence, on benign data and on data with rows of high leverage.
# Both are synthetic.
experiment: sparsity
datasets:
  - {name: gaussian, n: 32768, d: 100, density: 0.1}
  - {name: gaussian, n: 32768, d: 100, density: 0.1, spikes: 100}
scale: none
sketches: [countsketch, "sjlt:2", sjlt, "sjlt:8", "sjlt:16"]
gammas: [4, 5, 10, 20, 40]
stop: {error: 1e-10}
