#![no_main]
use std::ffi::{c_char, CStr};

const NAME: &CStr = include!(concat!(env!("OUT_DIR"), "/name.rs"));

extern "C" {
    fn printf(format: *const c_char, ...) -> i32;
}

#[no_mangle]
unsafe extern "C" fn main() -> i32 {
    printf(c"%s %s\n".as_ptr(), words::greeting().as_ptr(), NAME.as_ptr());
    0
}
