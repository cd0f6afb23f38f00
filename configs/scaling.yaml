# Sketching time against nonzeros, which grow first with the rows and then with the density. The data is synthetic.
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
gammas: 10
