# Over columns and density, where does sketching beat exact Newton on logistic ridge?
# The noise is about half the signal, so that no design is nearly separable.
experiment: crossover
datasets:
  - w4a
  - w6a
  - w8a
  - blog
  - fashion-mnist
  - covtype
  - covtype-kernel
  - gaussian:n=131072,d=30,density=0.003,classes=2,noise=1
  - gaussian:n=131072,d=100,density=0.003,classes=2,noise=1
  - gaussian:n=131072,d=300,density=0.003,classes=2,noise=1
  - gaussian:n=131072,d=1000,density=0.003,classes=2,noise=1
  - gaussian:n=131072,d=30,density=0.1,classes=2,noise=1
  - gaussian:n=131072,d=100,density=0.1,classes=2,noise=1
  - gaussian:n=131072,d=300,density=0.1,classes=2,noise=1
  - gaussian:n=131072,d=1000,density=0.1,classes=2,noise=2
  - gaussian:n=131072,d=30,density=1,classes=2,noise=1
  - gaussian:n=131072,d=100,density=1,classes=2,noise=2
  - gaussian:n=131072,d=300,density=1,classes=2,noise=4
  - gaussian:n=131072,d=1000,density=1,classes=2,noise=7
  - gaussian:n=131072,d=2000,density=1,classes=2,noise=10
loss: logistic
problem: {kind: ridge, lambda: 1}
intercept: true
subsample: none
methods: [auto, exact, ihs-fixed]
sketches: countsketch
gammas: [6, 16]
trials: 3
stop: {seconds: 30, error: 1e-10}
