# The squared-hinge SVM on synthetic data with more features than samples, where its dual is tall.
datasets: {name: gaussian, n: 128, d: 50000, density: 0.05, classes: 2}
problem: {kind: svm, C: 1}
scale: none
methods: [ihs, ihs-safe, ihs-fixed, exact]
sketches: countsketch
gammas: 10
stop: {error: 1e-12}
