# Forecasts of a renewal model, for rivals.py. EpiEstim estimates R over the latest steps, and each simulation carries
# one draw of it on, with Poisson cases. It stops when nobody is left, which EpiEstim itself does not allow for.
#
#     Rscript renewal.R FOLDER
#
# FOLDER holds tasks.csv, and for each task its incidence and generation interval. The forecasts are written beside them.

suppressMessages(library(EpiEstim))
set.seed(1)
folder <- commandArgs(trailingOnly = TRUE)[1]
tasks <- read.csv(file.path(folder, "tasks.csv"))

for (row in seq_len(nrow(tasks))) {
  task <- tasks[row, ]
  path <- function(name) file.path(folder, paste0(name, "-", task$number, ".txt"))
  incidence <- scan(path("incidence"), quiet = TRUE)
  generation <- scan(path("generation"), quiet = TRUE)
  today <- length(incidence)

  # The default prior has a mean of 5, which would inflate any forecast from a few cases.
  config <- make_config(list(
    si_distr = c(0, generation), t_start = max(today - task$span + 1, 2), t_end = today, mean_prior = 1, std_prior = 2
  ))
  estimate <- suppressWarnings(estimate_R(incidence, method = "non_parametric_si", config = config))
  if (is.na(estimate$R$`Mean(R)`)) next  # EpiEstim gives nothing until a mean generation has passed.
  r <- sample_posterior_R(estimate, task$simulations)

  cases <- matrix(c(incidence, numeric(task$steps)), task$simulations, today + task$steps, byrow = TRUE)
  left <- rep(task$left, task$simulations)
  for (step in today + seq_len(task$steps)) {
    lags <- seq_len(min(length(generation), step - 1))
    infectivity <- cases[, step - lags, drop = FALSE] %*% generation[lags]
    cases[, step] <- pmin(rpois(task$simulations, r * infectivity), left)
    left <- left - cases[, step]
  }
  write.table(cases[, -seq_len(today)], path("forecast"), row.names = FALSE, col.names = FALSE)
}
