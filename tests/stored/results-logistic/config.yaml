datasets: gaussian:n=600,d=4,classes=2
loss: logistic
methods: [ihs, exact]
sketches: countsketch
gammas: 20
trials: 1
stop: {error: 1e-10}
