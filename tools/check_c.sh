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

# build NAME COMPILER ARCHITECTURE WIDTH:FLAGS...: the scalar code, and the vector code at each width.
build() {
    local name=$1 compiler=$2 architecture=$3 variant source
    shift 3
    mkdir "$work/$name.objects"
    for variant; do
        for source in $(grep -l 'EPI_NAME(' $vector/*.c); do
            $compiler "${flags[@]}" -DEPI_WIDTH="${variant%%:*}" ${variant#*:} -c "$source" \
                -o "$work/$name.objects/$(basename "$source" .c).${variant%%:*}.o"
        done
    done
    $compiler "${flags[@]}" -DEPI_"$architecture" tests/c/check.c $vector/*.c \
        "$work/$name.objects"/*.o -static -lm -o "$work/$name.exe"
}

expect() {
    local name=$1 digest
    shift
    digest=$("$@") || { echo "$name: $digest"; exit 1; }
    echo "$name: $digest"
    [[ $digest == "${first:=$digest}" ]] || { echo "that differs from $first"; exit 1; }
}

build gcc gcc X86_64 4:-mavx2 8:-mavx512f
expect gcc "$work/gcc.exe"
build clang clang X86_64 4:-mavx2 8:-mavx512f
expect clang "$work/clang.exe"
expect "x86-64 without AVX, under qemu" qemu-x86_64 -cpu Nehalem "$work/gcc.exe"
build arm aarch64-linux-gnu-gcc AARCH64 2:
expect "aarch64 with NEON, under qemu" qemu-aarch64 "$work/arm.exe"
build armclang "clang --target=aarch64-linux-gnu" AARCH64 2:
expect "the same from clang" qemu-aarch64 "$work/armclang.exe"

# With one instruction in each block, qemu logs a line for each that it executes.
instructions() {
    local one=-singlestep
    qemu-aarch64 -h | grep -e -one-insn-per-tb >/dev/null && one=-one-insn-per-tb
    qemu-aarch64 $one -d exec,nochain -D /dev/stdout "$work/arm.exe" count "$@" | grep -c ^Trace
}
for width in 1 2; do
    # Two runs that differ by 10 events in each of 32 lanes.
    echo "aarch64, width $width: $((($(instructions $width 20) - $(instructions $width 10)) / 320))" \
        "instructions for each event of an SIR ensemble"
done

# SIMDe stands in for the AVX-512 intrinsics, so that this stepper runs on any processor.
mkdir "$work/simde"
printf '#define SIMDE_ENABLE_NATIVE_ALIASES\n#include <simde/x86/avx512.h>\n' >"$work/simde/immintrin.h"
printf 'typedef simde__mmask8 __mmask8;\n' >>"$work/simde/immintrin.h"
printf '#define _mm_popcnt_u32 __builtin_popcount\n' >>"$work/simde/immintrin.h"
build simde gcc X86_64 4:-mavx2 "8:-isystem $work/simde -DSIMDE_NO_NATIVE -O0 -w -Wno-psabi"
expect "AVX-512, through SIMDe" "$work/simde.exe" 8

build windows x86_64-w64-mingw32-gcc X86_64 4:-mavx2 8:-mavx512f
echo "mingw-w64: compiled and linked, not run"
