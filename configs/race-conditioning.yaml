# The race on a tall and ill-conditioned least-squares problem. The data is synthetic.
datasets: gaussian:n=200000,d=300,condition=1e7
problem: least-squares
scale: none
subsample: none
methods: [auto, exact, ihs, ihs-fixed, cholesky, lstsq, lsmr, lsmr-sketched]
sketches: countsketch
gammas: 10
trials: 5
stop: {seconds: 4, error: 1e-10}
