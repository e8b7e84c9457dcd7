#!/bin/sh
# Says what to install when this host cannot build gtpd. Usage: toolchain.sh PYTHON
python=$1

need() {
    echo "gtpd needs $1. On Debian or Ubuntu: apt install $2. On RHEL or Fedora: dnf install $3." >&2
    exit 1
}

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    need "Python 3.11 or later (name it with make PYTHON=...)" python3 python3.11
"$python" -c 'import ensurepip, venv' 2>/dev/null || need "Python's venv module" python3-venv python3-pip
compiler=${CC:-$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("CC"))')}
command -v "${compiler%% *}" >/dev/null || need "a C compiler, and ${compiler%% *} is not on the PATH" build-essential gcc
test -e "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ||
    need "Python's C headers" python3-dev python3-devel
