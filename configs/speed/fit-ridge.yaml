# Speed: ridge on real data.
experiment: speed
datasets: [{name: flights, speed_up: 8}, {name: fashion-mnist, speed_up: 1.5}]
problem: {kind: ridge, lambda: 1}
