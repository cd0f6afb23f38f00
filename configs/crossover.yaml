# Over columns and density, where does sketching beat the exact method? The data is synthetic.
experiment: crossover
datasets:
  - gaussian:n=262144,d=30,density=0.01,correlation=0.5
  - gaussian:n=262144,d=100,density=0.01,correlation=0.5
  - gaussian:n=262144,d=300,density=0.01,correlation=0.5
  - gaussian:n=262144,d=1000,density=0.01,correlation=0.5
  - gaussian:n=262144,d=30,density=0.1,correlation=0.5
  - gaussian:n=262144,d=100,density=0.1,correlation=0.5
  - gaussian:n=262144,d=300,density=0.1,correlation=0.5
  - gaussian:n=262144,d=1000,density=0.1,correlation=0.5
  - gaussian:n=262144,d=30,density=0.3,correlation=0.5
  - gaussian:n=262144,d=100,density=0.3,correlation=0.5
  - gaussian:n=262144,d=300,density=0.3,correlation=0.5
  - gaussian:n=262144,d=1000,density=0.3,correlation=0.5
  - gaussian:n=262144,d=30,density=1,correlation=0.5
  - gaussian:n=262144,d=100,density=1,correlation=0.5
  - gaussian:n=262144,d=300,density=1,correlation=0.5
  - gaussian:n=262144,d=1000,density=1,correlation=0.5
scale: none
methods: [exact, ihs-fixed]
sketches: countsketch
gammas: [8, 24]
trials: 3
stop: {seconds: 30, error: 1e-10}
