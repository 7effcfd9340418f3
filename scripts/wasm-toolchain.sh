# shellcheck shell=bash
# Finds a toolchain that can build the module. `scripts/cargo-wasm` and `scripts/setup` read this file.
# RATEWALL_WASM_ROUTE=rustup|debian allows only that one; CONTRIBUTING.md describes both.

target=wasm32-wasip1
debian_packages=(rustc-web cargo-web rust-web-clippy rust-web-src lld-22 wasi-libc)
wanted_route=${RATEWALL_WASM_ROUTE:-}

if [[ ! $wanted_route =~ ^(rustup|debian|)$ ]]; then
  echo "RATEWALL_WASM_ROUTE must be rustup or debian" >&2
  exit 2
fi

has_debian_packages() {
  local package
  for package in "${debian_packages[@]}"; do
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || return 1
  done
}

# Prints rustup or debian, or nothing if neither toolchain is installed.
installed_route() {
  if [[ $wanted_route != debian && -d "$("${RUSTC:-rustc}" --print sysroot)/lib/rustlib/$target/lib" ]]; then
    echo rustup
  elif [[ $wanted_route != rustup ]] && has_debian_packages; then
    echo debian
  fi
}
