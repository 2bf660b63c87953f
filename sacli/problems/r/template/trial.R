# An example simulator: one trial, and whether it is significant. sacli seeds R, so do not call set.seed.
# A function that takes (theta, size, ...) returns `size` draws instead.
rejects <- function(theta, effect, alpha) {
  control <- rnorm(theta$n, 0, theta$sd)
  treated <- rnorm(theta$n, effect, theta$sd)
  t.test(treated, control, var.equal = TRUE)$p.value < alpha
}
