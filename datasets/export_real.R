# Export the real datasets from the R packages psych, psychTools and psychotools.
# From the top of the repository: Rscript datasets/export_real.R [output folder]

args <- commandArgs(trailingOnly = TRUE)
folder <- if (length(args)) args[1] else "robustirt/datasets/files"

export <- function(table, name) {
  # A binary connection gives the same line ends on every system.
  out <- file(file.path(folder, paste0(name, ".csv")), "wb")
  on.exit(close(out))
  write.csv(table, out, row.names = FALSE, quote = FALSE, na = "")
}

data("bock", package = "psych")
export(lsat6, "lsat6")
export(lsat7, "lsat7")

data("ability", package = "psychTools")
export(ability, "icar")
export(data.frame(item = colnames(ability), type = sub("[.].*", "", colnames(ability))), "icar_items")

data("VerbalAggression", package = "psychotools")
export(VerbalAggression$resp2, "verbal_aggression")
export(VerbalAggression$resp, "verbal_aggression_3cat")
export(VerbalAggression[c("gender", "anger")], "verbal_aggression_persons")
item <- colnames(VerbalAggression$resp)
export(
  data.frame(
    item = item,
    btype = tolower(sub("^S.(Want|Do)", "", item)),
    # Someone else is at fault in situations 1 and 2, the respondent in 3 and 4.
    situ = ifelse(grepl("^S[12]", item), "other", "self"),
    mode = ifelse(grepl("Want", item), "want", "do")
  ),
  "verbal_aggression_items"
)

data("MathExam14W", package = "psychotools")
export(unclass(MathExam14W$solved)[, ], "math_exam")
covariates <- c("nsolved", "tests", "gender", "study", "semester", "attempt", "group")
export(MathExam14W[covariates], "math_exam_persons")

data("bfi", package = "psychTools")
item <- colnames(bfi)[1:25]
export(bfi[item], "bfi")
export(
  data.frame(gender = c("male", "female")[bfi$gender], bfi[c("education", "age")]),
  "bfi_persons"
)
export(
  data.frame(
    item = item,
    scale = substr(item, 1, 1),
    reverse = paste0("-", item) %in% unlist(psychTools::bfi.keys),
    wording = as.character(psychTools::bfi.dictionary[item, "Item"])
  ),
  "bfi_items"
)
