#!/usr/bin/env bash
# Runs pytest on aarch64 under qemu, by default on the pins of bits:  on_arm.sh PYTHON FOLDER [PYTEST ARGUMENT...]
# It unpacks Debian's arm64 Python and the wheels into FOLDER. That needs Debian's apt, but not root.
set -euo pipefail
python=$1
mkdir -p "$2"
folder=$(realpath "$2")
shift 2
cd "$(dirname "$0")/../.."
command -v apt-get >/dev/null || { echo "This needs Debian's apt-get. On an ARM machine, use make test." >&2; exit 2; }

unpack() { # ARCHITECTURE PACKAGE...: with all that they need, through an apt whose state is its own
  local state=$folder/apt-$1 package
  local apt=(apt-get -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "Dir::State=$state"
    -o "Dir::State::status=$state/status" -o "Dir::Cache=$state" -o Debug::NoLocking=1 -o "APT::Sandbox::User=$(id -un)")
  mkdir -p "$state"/{lists,archives}/partial
  touch "$state/status"
  "${apt[@]}" update || true # a source that lacks the architecture is of no matter
  "${apt[@]}" install --yes --download-only --no-install-recommends "${@:2}"
  for package in "$state"/archives/*.deb; do dpkg -x "$package" "$folder/$1"; done
  rm -r "$state"
}

qemu=$(PATH=$PATH:$folder/amd64/usr/bin command -v qemu-aarch64-static) ||
  { unpack amd64 qemu-user-static; qemu=$folder/amd64/usr/bin/qemu-aarch64-static; }
[ -e "$folder/arm64/usr/bin/python3" ] || unpack arm64 python3 libstdc++6
[ -e "$folder/arm64/lib" ] || ln -s usr/lib "$folder/arm64/lib"
arm_python=("$qemu" -cpu neoverse-n1 -L "$folder/arm64" "$folder/arm64/usr/bin/python3")

if [ ! "$folder/wheels/.installed" -nt pyproject.toml ]; then
  rm -rf "$folder/wheels"
  "$python" -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' |
    grep -v '^ray' >"$folder/requirements.txt"
  "$python" -m pip install --quiet --target "$folder/wheels" --only-binary :all: --no-compile \
    --python-version "$("${arm_python[@]}" -c 'import platform; print(platform.python_version())')" \
    --platform manylinux2014_aarch64 --platform=manylinux_2_{17..28}_aarch64 \
    --requirement "$folder/requirements.txt" pytest hypothesis
  touch "$folder/wheels/.installed"
fi

export PYTHONPATH=$PWD:$folder/wheels PYTHONNOUSERSITE=1 NUMBA_CACHE_DIR=$folder/numba OPENBLAS_NUM_THREADS=1
"${arm_python[@]}" -c 'import platform, llvmlite.binding as llvm
print("On", platform.machine(), llvm.get_host_cpu_name(), "with Python", platform.python_version())'
exec "${arm_python[@]}" -m pytest "${@:-tests/release/test_bits.py}"
