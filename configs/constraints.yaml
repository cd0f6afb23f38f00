# The other problems of the family, on a synthetic design.
# Every constraint is active at the solution.
datasets: {name: gaussian, n: 65536, d: 10, correlation: 0.5, noise: 50}
problem:
  - least-squares
  - {kind: ridge, lambda: 1000}
  - {kind: elastic-net, lambda_fraction: 0.1, l2: 1000}
  - {kind: l1-ball, radius: 2}
  - {kind: l2-ball, radius: 0.5}
  - {kind: box, lower: -0.25, upper: 0.25}
  - nnls
  - simplex
  - kind: polytope
    C: [[1, 0, 0, 0, 0, 1, 0, 0, 0, 0], [-1, 1, 0, 0, 0, 0, 0, 0, 0, 0]]
    h: [-2, 0]
    E: [[1, 1, 1, 1, 1, 1, 1, 1, 1, 1]]
    f: [1]
methods: [ihs, ihs-safe, ihs-fixed, exact, lstsq, lsmr]
sketches: countsketch
gammas: 10
stop: {error: 1e-12}
