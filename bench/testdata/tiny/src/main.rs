fn main() {
    println!("{}", answer::answer());
}

#[test]
fn is_even() {
    assert_eq!(answer::answer() % 2, 0);
}
