# Sourced with $root set to the project's folder.

# Prints the path of the Bun that package.json pins. npm's package "bun" moves it out of its platform's package in an
# install script, which a package manager may not have run. Either can be hoisted above $root.
find_bun() {
  pinned=$(sed -n 's/^ *"bun": "\(.*\)".*/\1/p' "$root/package.json")
  folder=$root
  while :; do
    for bun in "$folder"/node_modules/bun/bin/bun.exe "$folder"/node_modules/@oven/bun-*/bin/bun; do
      [ "$("$bun" --version 2>/dev/null)" = "$pinned" ] && echo "$bun" && return
    done
    [ -n "$folder" ] || return 1
    folder=${folder%/*}
  done
}
