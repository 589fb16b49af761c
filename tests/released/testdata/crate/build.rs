#![no_main]
use std::ffi::c_char;

extern "C" {
    fn getenv(name: *const c_char) -> *const c_char;
    fn chdir(path: *const c_char) -> i32;
    fn puts(text: *const c_char) -> i32;
    fn creat(path: *const c_char, mode: u32) -> i32;
    fn dprintf(fd: i32, format: *const c_char, ...) -> i32;
}

#[no_mangle]
unsafe extern "C" fn main() -> i32 {
    puts(c"cargo:rerun-if-changed=build.rs".as_ptr());
    let failed = chdir(getenv(c"OUT_DIR".as_ptr())) != 0
        || dprintf(creat(c"name.rs".as_ptr(), 0o644), c"c\"world\"\n".as_ptr()) < 0;
    failed as i32
}
