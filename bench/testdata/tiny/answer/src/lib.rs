pub fn answer() -> u32 {
    include!(concat!(env!("OUT_DIR"), "/answer.rs"))
}
