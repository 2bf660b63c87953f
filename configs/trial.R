# A simulated two-arm trial, with theta$n patients in each arm, analysed by a two-sided t-test.

# One trial: whether it is significant.
rejects <- function(theta, effect, alpha) {
  control <- rnorm(theta$n, 0, theta$sd)
  treated <- rnorm(theta$n, effect, theta$sd)
  t.test(treated, control, var.equal = TRUE)$p.value < alpha
}

# The same for `size` trials at once. It draws each trial's difference and pooled variance, which is far quicker.
rejects_many <- function(theta, size, effect, alpha) {
  df <- 2 * theta$n - 2
  difference <- rnorm(size, effect, theta$sd * sqrt(2 / theta$n))
  variance <- theta$sd^2 * rchisq(size, df) / df
  abs(difference) / sqrt(2 * variance / theta$n) > qt(1 - alpha / 2, df)
}
