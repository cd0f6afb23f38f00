# Figure 1 of Cormode and Dickens, "Iterative Hessian Sketch in Input Sparsity Time" (2019), read from their plots
# to within 0.1. Each curve is log10 of the median |A(x - x*)|^2 / n, at the given seconds on their machine.
w4a:
  seconds: [0.5, 1.0, 1.5, 2.0, 2.5]
  curves:
    - {sketch: gaussian, gamma: 5, log10: [-1.2, -1.7, -2.6, -3.3, -3.9]}
    - {sketch: gaussian, gamma: 10, log10: [-1.1, -2.0, -3.0, -4.0, -4.9]}
    - {sketch: srht, gamma: 5, log10: [-2.9, -5.3, -7.1, -9.7, -12.8]}
    - {sketch: srht, gamma: 10, log10: [-6.5, -12.7, -14.0, -14.4, -14.3]}
    - {sketch: countsketch, gamma: 5, log10: [-2.8, -4.5, -6.8, -8.9, -10.9]}
    - {sketch: countsketch, gamma: 10, log10: [-5.4, -10.2, -13.2, -13.4, -13.6]}
    - {sketch: sjlt, gamma: 5, log10: [-2.6, -4.8, -7.2, -9.5, -11.5]}
    - {sketch: sjlt, gamma: 10, log10: [-4.9, -8.5, -12.8, -13.6, -13.6]}
w6a:
  seconds: [0.5, 1.0, 1.5, 2.0, 2.5]
  curves:
    - {sketch: gaussian, gamma: 5, log10: [-0.7, -0.6, -1.1, -1.1, -1.6]}
    - {sketch: gaussian, gamma: 10, log10: [-1.1, -1.1, -1.1, -2.0, -2.0]}
    - {sketch: srht, gamma: 5, log10: [-1.2, -2.3, -3.3, -4.3, -5.1]}
    - {sketch: srht, gamma: 10, log10: [-2.2, -4.3, -6.2, -8.3, -9.3]}
    - {sketch: countsketch, gamma: 5, log10: [-2.6, -4.9, -6.7, -8.4, -10.5]}
    - {sketch: countsketch, gamma: 10, log10: [-4.6, -8.3, -12.3, -16.6, -16.6]}
    - {sketch: sjlt, gamma: 5, log10: [-2.5, -4.8, -6.5, -8.2, -10.1]}
    - {sketch: sjlt, gamma: 10, log10: [-4.3, -7.9, -11.2, -14.8, -17.0]}
w8a:
  seconds: [0.5, 1.0, 1.5, 2.0, 2.5]
  curves:
    - {sketch: gaussian, gamma: 5, log10: [-0.6, -0.7, -0.7, -0.6, -1.0]}
    - {sketch: gaussian, gamma: 10, log10: [-1.1, -1.1, -1.1, -1.1, -1.1]}
    - {sketch: srht, gamma: 5, log10: [-0.7, -1.2, -1.7, -2.1, -3.0]}
    - {sketch: srht, gamma: 10, log10: [-1.4, -3.1, -4.0, -5.0, -4.9]}
    - {sketch: countsketch, gamma: 5, log10: [-2.4, -4.7, -5.9, -8.2, -10.3]}
    - {sketch: countsketch, gamma: 10, log10: [-4.8, -8.2, -11.8, -15.9, -16.0]}
    - {sketch: sjlt, gamma: 5, log10: [-2.4, -4.4, -5.9, -7.3, -9.1]}
    - {sketch: sjlt, gamma: 10, log10: [-3.9, -7.5, -11.0, -12.9, -15.8]}
abtaha:
  seconds: [0.5, 1.0, 1.5, 2.0, 2.5]
  curves:
    - {sketch: gaussian, gamma: 5, log10: [-2.9, -2.9, -2.9, -2.9, -3.3]}
    - {sketch: gaussian, gamma: 10, log10: [-3.4, -3.4, -3.4, -3.4, -3.4]}
    - {sketch: srht, gamma: 5, log10: [-2.9, -3.4, -3.8, -4.3, -4.5]}
    - {sketch: srht, gamma: 10, log10: [-3.5, -4.5, -5.5, -7.0, -8.6]}
    - {sketch: countsketch, gamma: 5, log10: [-3.9, -6.8, -10.5, -13.0, -13.3]}
    - {sketch: countsketch, gamma: 10, log10: [-6.3, -11.3, -14.2, -14.0, -13.7]}
    - {sketch: sjlt, gamma: 5, log10: [-4.1, -6.3, -9.9, -12.9, -13.6]}
    - {sketch: sjlt, gamma: 10, log10: [-6.5, -11.1, -13.7, -13.8, -13.9]}
specular:
  seconds: [0.05, 0.25, 0.5, 0.75, 1.0]
  curves:
    - {sketch: gaussian, gamma: 5, log10: [-4.8, -4.6, -4.7, -4.6, -4.6]}
    - {sketch: gaussian, gamma: 10, log10: [-5.1, -5.1, -4.9, -5.1, -5.2]}
    - {sketch: srht, gamma: 5, log10: [-4.7, -4.7, -4.7, -4.8, -4.6]}
    - {sketch: srht, gamma: 10, log10: [-5.1, -5.1, -5.1, -6.3, -6.3]}
    - {sketch: countsketch, gamma: 5, log10: [-8.1, -15.4, -15.9, -16.2, -16.2]}
    - {sketch: countsketch, gamma: 10, log10: [-10.4, -16.8, -16.8, -16.8, -16.8]}
    - {sketch: sjlt, gamma: 5, log10: [-5.4, -10.4, -15.6, -16.3, -16.3]}
    - {sketch: sjlt, gamma: 10, log10: [-6.0, -14.2, -16.3, -16.3, -16.3]}
year:
  seconds: [0.5, 1.0, 1.5, 2.0, 2.5]
  curves:
    - {sketch: gaussian, gamma: 5, log10: [3.4, 3.3, 3.4, 3.3, 3.4]}
    - {sketch: gaussian, gamma: 10, log10: [2.9, 2.8, 2.9, 2.9, 2.9]}
    - {sketch: srht, gamma: 5, log10: [3.3, 3.3, 3.3, 2.9, 3.0]}
    - {sketch: srht, gamma: 10, log10: [2.9, 2.9, 2.9, 2.1, 2.1]}
    - {sketch: countsketch, gamma: 5, log10: [2.9, 2.6, 2.3, 1.8, 1.3]}
    - {sketch: countsketch, gamma: 10, log10: [2.0, 1.3, 0.2, -0.2, -1.6]}
    - {sketch: sjlt, gamma: 5, log10: [3.4, 3.0, 2.6, 2.4, 1.7]}
    - {sketch: sjlt, gamma: 10, log10: [2.9, 2.1, 1.8, 0.3, -0.2]}
