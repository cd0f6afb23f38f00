# Speed: choosing multinomial LASSO's λ, with and without reused Hessians. They are never sketched.
experiment: shortcuts
datasets: [digits, {name: covtype, rows: 20000, scale: unit-variance-except-dummies}]
loss: multinomial
methods: [estimator, path-exact, path-exact-reused]
trials: 1
