# The 17 variants by loglin, with its default tolerance. Prints the seconds, then each G².
given <- commandArgs(TRUE)
shape <- as.integer(given[2:4])
flows <- array(readBin(given[1], "double", prod(shape)), shape)
start <- array(1 - diag(shape[1]), shape)
terms <- c("t", "i", "i,t", "it", "j", "j,t", "jt", "i,j", "i,j,t", "it,j", "i,jt", "it,jt",
           "ij", "ij,t", "ij,it", "ij,jt", "ij,it,jt")
axes <- function(term) match(strsplit(term, "")[[1]], c("i", "j", "t"))
fit <- function(model) {
  loglin(flows, lapply(strsplit(model, ",")[[1]], axes), start, iter = 1000, print = FALSE)$lrt
}
seconds <- system.time(deviances <- sapply(terms, fit))[["elapsed"]]
peak <- gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
cat(format(c(seconds, as.numeric(peak), deviances), digits = 15))
