//! Passes a number through two of the C libraries that this project builds.

fn main() -> anyhow::Result<()> {
    let db = rusqlite::Connection::open_in_memory()?;
    let answer: String = db.query_row("SELECT printf('%d', 6 * 7)", [], |row| row.get(0))?;
    let packed = zstd::encode_all(answer.as_bytes(), 3)?;
    println!("{}", String::from_utf8(zstd::decode_all(&packed[..])?)?);
    Ok(())
}

#[test]
fn zstd_round_trip() {
    let packed = zstd::encode_all(&b"42"[..], 3).unwrap();
    assert_eq!(zstd::decode_all(&packed[..]).unwrap(), b"42");
}
