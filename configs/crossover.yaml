# Over columns, density and conditioning, where does sketching beat the best solver that does not sketch?
# It leaves out blog, and stops at a condition of 1e5: beyond those, x* cannot be trusted to 1e-10.
experiment: crossover
datasets:
  - w4a
  - w6a
  - w8a
  - abtaha
  - fashion-mnist
  - covtype
  - covtype-kernel
  - gaussian:n=131072,d=30,density=0.003
  - gaussian:n=131072,d=100,density=0.003
  - gaussian:n=131072,d=300,density=0.003
  - gaussian:n=131072,d=1000,density=0.003
  - gaussian:n=131072,d=30,density=0.1
  - gaussian:n=131072,d=100,density=0.1
  - gaussian:n=131072,d=300,density=0.1
  - gaussian:n=131072,d=1000,density=0.1
  - gaussian:n=131072,d=30,density=1
  - gaussian:n=131072,d=100,density=1
  - gaussian:n=131072,d=300,density=1
  - gaussian:n=131072,d=1000,density=1
  - gaussian:n=131072,d=2000,density=1
  - gaussian:n=131072,d=30,density=0.003,condition=1e5
  - gaussian:n=131072,d=100,density=0.003,condition=1e5
  - gaussian:n=131072,d=300,density=0.003,condition=1e5
  - gaussian:n=131072,d=1000,density=0.003,condition=1e5
  - gaussian:n=131072,d=30,density=0.1,condition=1e5
  - gaussian:n=131072,d=100,density=0.1,condition=1e5
  - gaussian:n=131072,d=300,density=0.1,condition=1e5
  - gaussian:n=131072,d=1000,density=0.1,condition=1e5
  - gaussian:n=131072,d=30,density=1,condition=1e5
  - gaussian:n=131072,d=100,density=1,condition=1e5
  - gaussian:n=131072,d=300,density=1,condition=1e5
  - gaussian:n=131072,d=1000,density=1,condition=1e5
problem: least-squares
scale: none
subsample: none
methods: [exact, cholesky, ihs-fixed]
sketches: countsketch
gammas: [6, 16]
trials: 3
stop: {seconds: 30, error: 1e-10}
