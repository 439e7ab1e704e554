# Reads the names of cells, prints a table from their reports under `results`, and fails unless all have passed.

function put(text) {
    table[rows, ++columns] = text = text == "" ? "-" : text
    if (length(text) > width[columns]) width[columns] = length(text)
}

function add(list, word) { return index("," list ",", "," word ",") ? list : list (list == "" ? "" : ",") word }

BEGIN {
    rows = 1
    put("CELL"); put("KERNEL"); put("DRIVER"); put("MODE"); put("OFFLOAD"); put("SECONDS"); put("RESULT"); put("STEPS")
}

{
    split("", fact); split("", verdict)
    order = steps = ""
    file = results "/" $1 ".report"
    while ((getline line <file) > 0) {
        split(line, word, " ")
        if (word[1] == "step") {
            order = add(order, word[2])
            verdict[word[2]] = word[3]
        } else {
            fact[word[1]] = add(fact[word[1]], word[2])
        }
    }
    close(file)
    count = split(order, name, ",")
    for (i = 1; i <= count; i++) {
        if (name[i] != "set-up" || verdict[name[i]] != "ok") steps = steps (steps == "" ? "" : " ") name[i] ":" verdict[name[i]]
    }
    passed = fact["status"] == "0"
    failures += !passed
    rows++; columns = 0
    put($1); put(fact["kernel"]); put(fact["driver"]); put(fact["mode"]); put(fact["offload"]); put(fact["seconds"])
    put(passed ? "ok" : fact["kernel"] == "" ? "NOT RUN" : "FAILED"); put(steps)
}

END {
    for (row = 1; row <= rows; row++) {
        for (i = 1; i < columns; i++) printf "%-" width[i] "s  ", table[row, i]
        print table[row, columns]
    }
    printf "\n%d of %d cells passed in %d s. Their logs are in %s.\n", rows - 1 - failures, rows - 1, seconds, results
    exit failures > 0
}
