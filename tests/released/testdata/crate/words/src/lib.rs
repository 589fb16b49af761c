#[inline(never)]
pub fn greeting() -> &'static std::ffi::CStr {
    c"hello"
}
