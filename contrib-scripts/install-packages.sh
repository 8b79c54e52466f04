#!/bin/sh
# Installs those Debian packages of the named groups that are missing, through sudo if need be.
set -eu

packages_of() {
  case $1 in
    build) echo g++ make postgresql-server-dev-15 libpq-dev libboost-container-dev libzstd-dev \
      libcurl4-openssl-dev nlohmann-json3-dev python3 ;;
    run) echo postgresql-15 postgresql-15-q3c python3 python3-psycopg python3-tqdm ;;
    fleet) echo etcd-server ;;
    bench) echo python3-matplotlib pgpool2 ;;
    test) echo libgtest-dev libgmock-dev python3-pytest python3-pytest-xdist \
      postgresql-15-pgsphere postgresql-15-postgis-3 \
      postgresql-15-repack pgbouncer openssl chromium \
      prometheus-postgres-exporter postgresql-15-pgaudit git rsync ;;
    asserts) echo bzip2 pkg-config libicu-dev libssl-dev libxml2-dev zlib1g-dev ;;
    deb) echo debhelper help2man ;;
    lint) echo clang-format clang-tidy python3-clang flake8 mypy ;;
    fuzz) echo clang libclang-rt-dev ;;
    *) echo "usage: $0 [build] [run] [fleet] [bench] [test] [asserts] [deb] [lint] [fuzz]" >&2; exit 2 ;;
  esac
}

wanted=
for group in "$@"; do wanted="$wanted $(packages_of "$group")"; done

if ! command -v dpkg-query >/dev/null; then
  echo "This is not Debian. Going on, in the hope that the equivalents of these are here:$wanted"
  exit
fi

# Empty unless the package is installed.
version_of() {
  dpkg-query --show --showformat='${db:Status-Status} ${Version}\n' "$1" 2>/dev/null |
    sed -n 's/^installed //p' | head -n 1
}

install() {
  sudo=
  if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
      echo "Packages are needed, and there is no sudo. As root, run: apt-get install $*" >&2
      exit 1
    fi
    sudo=sudo
  fi
  echo "Installing $*"
  apt_get="$sudo env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300"
  # One unreachable source fails the update, though the others may be enough.
  $apt_get update || true
  $apt_get install -y --no-install-recommends "$@"
}

missing=
for package in $wanted; do
  [ -n "$(version_of "$package")" ] || missing="$missing $package"
done
[ -z "$missing" ] || install $missing

# Inline functions in newer headers may call symbols that an older server lacks.
server=$(version_of postgresql-15)
headers=$(version_of postgresql-server-dev-15)
if [ -n "$server" ] && dpkg --compare-versions "${server%%-*}" lt "${headers%%-*}"; then
  echo "PostgreSQL $server is older than its headers, $headers, and may not load the build."
  install postgresql-15
fi
