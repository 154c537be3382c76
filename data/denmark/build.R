# Rebuild denmark.csv from the data set M.dk of the R package Epi: Rscript data/denmark/build.R
data(M.dk, package = "Epi")
tidy <- with(M.dk, data.frame(
  location = "Denmark", sex = c("male", "female")[sex],
  age_start = A, age_end = ifelse(A == 99, NA, A + 1),
  year = P, deaths = D, exposure = round(Y, 4)
))
tidy <- tidy[order(tidy$sex, tidy$age_start, tidy$year), ]
write.csv(tidy, "data/denmark/denmark.csv", row.names = FALSE, quote = FALSE, na = "")
