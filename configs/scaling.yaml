# Sketching time against nonzeros, on synthetic data.
# They grow first with the rows, and then with the density.
experiment: scaling
datasets:
  - gaussian:n=32768,d=100,density=0.1
  - gaussian:n=131072,d=100,density=0.1
  - gaussian:n=524288,d=100,density=0.1
  - gaussian:n=2097152,d=100,density=0.1
  - gaussian:n=524288,d=100,density=0.01
  - gaussian:n=524288,d=100,density=0.03
  - gaussian:n=524288,d=100,density=0.3
  - gaussian:n=524288,d=100,density=0.6
scale: none
sketches: [countsketch, sjlt]
gammas: [10, 100]
