# Speed: multinomial ridge on real data.
experiment: speed
datasets: [digits, {name: covtype, scale: unit-variance-except-dummies}]
loss: multinomial
problem: {kind: ridge, lambda: 1}
trials: 3
stop: {seconds: 60}
speed_up: 4
