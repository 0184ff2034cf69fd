//! An interface as a set of sentences, each of which a program or a script may rely on.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

pub type Facts = BTreeSet<String>;

/// Fails unless all that held of the interface `what` in a release holds today.
pub fn compare(what: &str, release: &Facts, today: &Facts) -> Result<()> {
    ensure!(!release.is_empty(), "nothing was found of {what}");
    let lost: Vec<_> = release.difference(today).map(String::as_str).collect();
    ensure!(
        lost.is_empty(),
        "in {what}, these no longer hold:\n{}",
        lost.join("\n")
    );
    eprintln!("All {} facts of {what} hold", release.len());
    Ok(())
}

#[test]
fn a_lost_fact_fails_by_name_and_a_new_one_passes() {
    let facts = |words: &str| words.split_whitespace().map(String::from).collect();
    compare("it", &facts("old"), &facts("old new")).unwrap();
    compare("it", &facts(""), &facts("new")).unwrap_err();
    let error = compare("it", &facts("old gone"), &facts("old new")).unwrap_err();
    assert!(error.to_string().ends_with(":\ngone"), "{error}");
}
