#!/usr/bin/env bash
# Builds tests/c/check.c with several compilers and runs it where that is possible. Every build that
# runs must print the same digest. On Debian for x86-64 it needs the packages
#   clang mingw-w64 gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user libsimde-dev
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
vector=src/epicore/_simd
flags=(-std=c11 -O2 -pedantic -Wall -Wextra -Wvla -Werror -ffp-contract=off -Isrc/epicore -Isrc/epicore/include)

# build NAME COMPILER [flags for AVX-512]: without those flags, only the scalar stepper.
build() {
    local name=$1 compiler=$2 extra=()
    shift 2
    if (($#)); then
        for source in lanes guess binomials; do
            "$compiler" "${flags[@]}" -DEPI_WIDTH=4 -mavx2 -c $vector/$source.c -o "$work/$source.4.o"
            "$compiler" "${flags[@]}" -DEPI_WIDTH=8 "$@" -c $vector/$source.c -o "$work/$source.8.o"
        done
        extra=(-DEPI_X86_64 "$work"/*.o)
    fi
    "$compiler" "${flags[@]}" tests/c/check.c $vector/*.c "${extra[@]}" -static -lm -o "$work/$name.exe"
}

expect() {
    local name=$1 digest
    shift
    digest=$("$@") || { echo "$name: $digest"; exit 1; }
    echo "$name: $digest"
    [[ $digest == "${first:=$digest}" ]] || { echo "that differs from $first"; exit 1; }
}

build gcc gcc -mavx512f
expect gcc "$work/gcc.exe"
build clang clang -mavx512f
expect clang "$work/clang.exe"
expect "x86-64 without AVX, under qemu" qemu-x86_64 -cpu Nehalem "$work/gcc.exe"
build arm aarch64-linux-gnu-gcc
expect "aarch64, under qemu" qemu-aarch64 "$work/arm.exe"

# SIMDe stands in for the AVX-512 intrinsics, so that this stepper runs on any processor.
mkdir "$work/simde"
printf '#define SIMDE_ENABLE_NATIVE_ALIASES\n#include <simde/x86/avx512.h>\n' >"$work/simde/immintrin.h"
printf 'typedef simde__mmask8 __mmask8;\n' >>"$work/simde/immintrin.h"
build simde gcc -isystem "$work/simde" -DSIMDE_NO_NATIVE -w -Wno-psabi
expect "AVX-512, through SIMDe" "$work/simde.exe" 8

build windows x86_64-w64-mingw32-gcc -mavx512f
echo "mingw-w64: compiled and linked, not run"
