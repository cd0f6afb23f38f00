# The paper's Figure 1 for logistic LASSO, with exact Newton beside it.
datasets: [w4a, w6a, w8a]
loss: logistic
methods: [ihs, exact]
