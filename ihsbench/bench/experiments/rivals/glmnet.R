# Reads a problem from a folder. Then, for each threshold and algorithm on standard input, it runs
# cv.glmnet and writes the final coefficients and each lambda's held-out deviance. See glmnet.py.
suppressPackageStartupMessages({
  library(glmnet)
  library(Matrix)
})
given <- commandArgs(trailingOnly = TRUE)
in_folder <- function(name) file.path(given[1], name)
read <- function(name) readBin(in_folder(name), "double", file.size(in_folder(name)) / 8)

y <- read("b")
x <- if (file.exists(in_folder("indptr"))) {
  pointers <- read("indptr")
  sparseMatrix(i = read("indices"), p = pointers, x = read("data"), index1 = FALSE,
               dims = c(length(y), length(pointers) - 1))
} else {
  matrix(read("data"), nrow = length(y))
}
offset <- if (file.exists(in_folder("offset"))) read("offset")
lambdas <- read("lambdas")
folds <- read("folds")
glmnet.control(fdev = 0, devmax = 1)  # It must solve every lambda, as the others do.

requests <- file("stdin", "r")
cat("ready\n")
while (length(line <- readLines(requests, 1))) {
  words <- strsplit(line, " ")[[1]]
  is_gaussian <- given[2] == "gaussian"
  fit <- suppressWarnings(cv.glmnet(
    x, y, family = given[2], offset = offset, lambda = lambdas, foldid = folds,
    intercept = as.logical(given[3]), standardize = FALSE, thresh = as.numeric(words[1]),
    type.gaussian = if (is_gaussian) words[2] else "naive",
    type.logistic = if (is_gaussian) "Newton" else words[2]
  ))
  chosen <- coef(fit, s = "lambda.min")
  if (is.list(chosen)) chosen <- do.call(cbind, chosen)
  errors <- fit$cvm[pmin(seq_along(lambdas), length(fit$cvm))]
  writeBin(c(t(as.matrix(chosen)[-1, , drop = FALSE]), errors), in_folder("answer"))
  cat("done\n")
}
