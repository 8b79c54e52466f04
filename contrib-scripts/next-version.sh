#!/bin/sh
# For "make next-version": freezes the released version's script, and moves on to a new version.
set -eu
old=$1 new=$2

if ! echo "$new" | grep -Eqx '[0-9]+\.[0-9]+' || printf '%s\n' "$new" "$old" | sort -CV; then
  echo "Give a version after $old, in the form: make next-version VERSION=MAJOR.MINOR" >&2
  exit 2
fi

upgrade=sql/extension/delta--$old--$new.sql
cp "build/delta--$old.sql" sql/extension/
rm "build/delta--$old.sql"
printf '\\echo Use "ALTER EXTENSION delta UPDATE" to load this file. \\quit\n' > "$upgrade"
sed -i "s/^default_version = .*/default_version = '$new'/" delta.control
sed -i "s/\"version\": \"$old.0\"/\"version\": \"$new.0\"/" META.json

earlier=$(cat debian/changelog)
cat > debian/changelog <<END
delta ($new) UNRELEASED; urgency=medium

  * Version $new.

 -- $(sed -n 's/^Maintainer: //p' debian/control)  $(date -R)

$earlier
END
echo "Repeat in $upgrade each change that you make to sql/extension/."
