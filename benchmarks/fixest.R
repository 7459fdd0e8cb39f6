# One fit by fixest: Rscript fixest.R FOLDER FUNCTION FORMULA THREADS
# FOLDER has a file of doubles for each column. Prints the seconds, the peak memory in kB, and the
# first slope with its HC0 error.
given <- commandArgs(TRUE)
library(fixest)
setFixest_nthreads(as.integer(given[4]))
setFixest_notes(FALSE)

read_column <- function(name) {
  path <- file.path(given[1], name)
  values <- readBin(path, "double", file.size(path) / 8)
  if (name %in% c("origin", "destination")) sprintf("zone %04d", 0:max(values))[values + 1] else values
}
data <- as.data.frame(sapply(list.files(given[1]), read_column, simplify = FALSE))

formula <- as.formula(given[3])
answer <- function() {
  fit <- get(given[2])(formula, data, vcov = "hetero", ssc = ssc(FALSE, G.adj = FALSE), lean = TRUE)
  c(coef(fit)[1], se(fit)[1])
}

# Short calls are repeated, as those of the other contenders are.
times <- c()
while (length(times) == 0 || (sum(times) < 4 && length(times) < 20) || (length(times) < 2 && times[1] < 20)) {
  invisible(gc())
  start <- Sys.time()
  found <- answer()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
peak <- gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
cat(format(c(min(times), as.numeric(peak), found), digits = 15))
