#!/usr/bin/env bash
# Cross-builds for 64-bit Arm on Debian, and runs pytest with the given arguments under qemu-user.
# Everything goes into build/aarch64. It needs no root, and leaves the machine's own packages alone.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$PWD/build/aarch64
root=$work/root

for tool in apt-get aarch64-linux-gnu-gcc qemu-aarch64; do
    command -v $tool >/dev/null || {
        echo "$tool is missing. On Debian: apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user" >&2
        exit 1
    }
done

# Debian's Python for arm64, from the machine's own sources, unpacked and not installed.
if [ ! -e "$work/has-root" ]; then
    mkdir -p "$work"/apt/{lists,archives}/partial "$root"
    touch "$work/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 python3-setuptools libpython3-dev libstdc++6
    for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    touch "$work/has-root"
fi

# A virtual environment whose python is the emulator, so that a test can start sys.executable.
# Neoverse N1 is a common server core. qemu's default adds pointer authentication, which is slow to emulate.
python=$work/env/bin/python
mkdir -p "$work/env/bin"
echo "home = $root/usr/bin" >"$work/env/pyvenv.cfg"
printf '#!/bin/sh\nexec qemu-aarch64 -cpu neoverse-n1 -L "%s" -0 "$0" "%s" "$@"\n' "$root" "$root/usr/bin/python3" >"$python"
chmod +x "$python"
version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
site=$work/env/lib/python$version/site-packages

# The build tools run natively. So does pip, which only unpacks wheels for the target.
pip=("$work/tools/bin/python" -m pip --disable-pip-version-check --quiet)
if ! cmp -s pyproject.toml "$work/has-packages"; then
    "${PYTHON:-python3}" -m venv "$work/tools"
    "${pip[@]}" install meson-python ninja cython
    read -ra required < <("$work/tools/bin/python" -c \
        'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"])')
    "${pip[@]}" install --upgrade --target "$site" --only-binary :all: --python-version "$version" \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
        "${required[@]}" pytest pytest-xdist hypothesis cvxpy scikit-learn pandas polars
    cp pyproject.toml "$work/has-packages"
fi

cat >"$work/cross.ini" <<END
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
python = '$python'

[built-in options]
c_args = ['-idirafter', '$root/usr/include']

[properties]
needs_exe_wrapper = true

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
END
# Cython reads SciPy's declarations of BLAS, which must be the target's.
mkdir -p "$work/declarations"
ln -sfn "$site/scipy" "$work/declarations/scipy"
rm -rf "$work/dist" "$site"/sglasso*
PATH=$work/tools/bin:$PATH PYTHONPATH=$work/declarations _PYTHON_HOST_PLATFORM=linux-aarch64 \
    "${pip[@]}" wheel . --no-deps --no-build-isolation --wheel-dir "$work/dist" \
    --config-settings build-dir="$work/meson" --config-settings setup-args=--cross-file="$work/cross.ini"
"$work/tools/bin/python" -m zipfile --extract "$work"/dist/*.whl "$site"

# A compiler without vector types gives scalar kernels, and the tests would pass all the same.
vector_instructions=$(aarch64-linux-gnu-objdump --disassemble "$site"/sglasso/_core*.so | grep -cE 'fmla\s+v[0-9]+\.(2d|4s)')
echo "The core has $vector_instructions NEON multiply-adds."

# -P keeps the checkout, which has no core for Arm, off the path.
"$python" -P -m sglasso info
exec "$python" -P -m pytest -o cache_dir="$work/pytest" "$@"
