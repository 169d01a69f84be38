# Writes the bundled colon.csv and myeloid.csv. Run from the top of the repository.
library(survival)
recurrence <- colon[colon$etype == 1, ]
death <- colon[colon$etype == 2, ]
stopifnot(recurrence$id == death$id)
baseline <- c("sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent", "surg", "node4")
patients <- data.frame(
  death[c("id", "rx")],
  recurrence_time = recurrence$time, recurrence = recurrence$status,
  death_time = death$time, death = death$status,
  death[baseline]
)
save <- function(data, name) {
  write.csv(data, file.path("surrogatemodels/datasets/data", name), row.names = FALSE, quote = FALSE, na = "")
}
save(patients, "colon.csv")
save(myeloid, "myeloid.csv")
