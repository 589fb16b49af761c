//! Counts the words of its arguments, and prints the counts as JSON.

use std::collections::BTreeMap;

fn main() {
    let word = regex::Regex::new(r"\w+").expect("the pattern is valid");
    let mut counts = BTreeMap::<String, u32>::new();
    for text in std::env::args().skip(1) {
        for found in word.find_iter(&text) {
            *counts.entry(found.as_str().to_lowercase()).or_default() += 1;
        }
    }
    println!("{}", serde_json::json!(counts));
}
