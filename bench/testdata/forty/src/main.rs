//! A small program with the dependencies of a typical command-line tool.

use anyhow::{Context, Result};
use clap::Parser;
use rayon::prelude::*;
use regex::Regex;
use serde::Serialize;

/// Prints the words that match a pattern, as JSON.
#[derive(Parser)]
struct Args {
    #[arg(long, default_value = ".")]
    pattern: String,
    words: Vec<String>,
}

#[derive(Serialize)]
struct Report {
    matched: Vec<String>,
}

fn select(pattern: &str, words: Vec<String>) -> Result<Report> {
    let pattern = Regex::new(pattern).context("bad pattern")?;
    let matched = words.into_par_iter().filter(|word| pattern.is_match(word));
    Ok(Report {
        matched: matched.collect(),
    })
}

fn main() -> Result<()> {
    let args = Args::parse();
    let report = select(&args.pattern, args.words)?;
    println!("{}", serde_json::to_string(&report)?);
    Ok(())
}

#[test]
fn keeps_the_order() {
    let words = ["b2", "x", "a1"].map(String::from).to_vec();
    assert_eq!(select("[0-9]", words).unwrap().matched, ["b2", "a1"]);
}
