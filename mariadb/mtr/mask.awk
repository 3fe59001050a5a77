# Applies masks.txt to one mtr test or to its expected result.
# usage: awk -v test=SUITE.NAME -v kind=test|result -f mask.awk masks.txt FILE

BEGIN { FS = OFS = "\t" }

NR == FNR {
  if (split($0, part, / \| /) == 5 && part[1] == test) {
    masks++
    column[masks] = part[2]; count[masks] = part[3]; after[masks] = part[4]; query[masks] = part[5]
  }
  next
}

{
  wanted = 0
  for (i = 1; i <= masks; i++) {
    if ($0 == after[i] || $0 == "-- echo " after[i]) left[i] = count[i]
    else if (left[i] > 0 && index($0, query[i]) == 1) { wanted = column[i]; left[i]--; applied[i]++ }
  }
}

# Only the last --replace_column before a query counts, so extend the test's own.
kind == "test" {
  if (wanted) {
    gsub(/,/, " # ", wanted)
    print (previous ~ /^--replace_column/ ? previous : "--replace_column") " " wanted " #"
  }
  previous = $0
}

# A query is echoed, then come its column names, then its rows.
kind == "result" {
  if (wanted) { masking = split(wanted, columns, ","); width = 0; echoing = !/;$/ }
  else if (echoing) echoing = !/;$/
  else if (masking && !width) width = NF
  else if (masking && NF == width && !/;$/) for (i = 1; i <= masking; i++) $columns[i] = "#"
  else masking = 0
}

{ print }

END {
  for (i = 1; i <= masks; i++)
    if (applied[i] != count[i]) {
      print FILENAME ": the mask after '" after[i] "' no longer fits" >"/dev/stderr"
      exit 1
    }
}
