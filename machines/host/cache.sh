# Keeps what is slow to make outside the checkout.

cache=$(realpath --canonicalize-missing "${ASNP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/asnp}/machines")

say() { echo "machines: $*" >&2; }
die() { say "$@" && exit 1; }

# cached NAME FILL [ARGUMENT]...: prints a folder that FILL has filled, now or earlier.
# The folder is named after the recipe, so a change to that makes a new one, and it gets the name only once complete.
cached() {
    local recipe folder
    recipe=$({ declare -f "$2" install_tree && echo "${@:2}"; } | sha256sum)
    folder=$cache/$1-${recipe:0:8}
    mkdir -p "$cache"
    (
        flock 9
        [[ ! -d $folder ]] || exit 0
        say "fetching $1 into $cache"
        rm -rf "$folder.part"
        mkdir "$folder.part"
        cd "$folder.part" || exit
        "${@:2}" >&2
        sync --file-system .
        mv "$folder.part" "$folder"
    ) 9>"$cache/$1.lock"
    echo "$folder"
}
