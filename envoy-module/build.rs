//! Keeps the library loaded once no filter uses it, since its statics hold the counts.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
