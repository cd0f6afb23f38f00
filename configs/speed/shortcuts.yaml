# Speed: choosing logistic LASSO's λ, with sketched Hessians, reused ones, both or neither.
experiment: shortcuts
datasets:
  - {name: covtype, rows: 100000, scale: unit-variance-except-dummies}
  - fashion-mnist
  - {name: covtype-kernel, rows: 100000}
  - w8a
trials: 1
