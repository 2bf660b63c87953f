# A two-arm trial with a binary outcome and one interim look. It may stop early for efficacy, or for futility.

z_score <- function(control, treated, n) {
  pooled <- (control + treated) / (2 * n)
  (treated - control) / n / sqrt(pmax(2 * pooled * (1 - pooled) / n, 1e-12))
}

# Under the null hypothesis both arms respond with chance p. The same boundary c serves both looks.
rejects <- function(theta, size, per_stage) {
  stage <- function() rbinom(size, per_stage, theta$p)
  control <- stage()
  treated <- stage()
  first <- z_score(control, treated, per_stage)
  final <- z_score(control + stage(), treated + stage(), 2 * per_stage)
  first > theta$c | (first > 0 & final > theta$c)
}
