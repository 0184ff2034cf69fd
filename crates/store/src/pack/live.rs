//! Which of a key's entries are still live, given its rows from every pack.

use pipewarm_core::internal::pack::{Row, RowKind};

/// The entries among one key's rows that no row removes, oldest first, each with the key's day of
/// last use. `S` says where a row came from. An entry that is in two packs, as after an interrupted
/// repack, is returned twice.
pub(super) fn entries<S: Clone>(rows: &[(Row, S)]) -> Vec<(Row, S)> {
    let removed = |id| {
        rows.iter()
            .any(|(row, _)| row.kind == RowKind::Removal && row.id == id)
    };
    let day = rows.iter().map(|(row, _)| row.day).max().unwrap_or(0);
    let mut live: Vec<_> = (rows.iter())
        .filter(|(row, _)| row.kind == RowKind::Entry && !removed(row.id))
        .cloned()
        .collect();
    live.iter_mut().for_each(|(row, _)| row.day = day);
    live.sort_by_key(|(row, _)| (row.order, row.id));
    live
}

/// Sorts the rows, and groups them by key.
pub(super) fn by_key<S>(rows: &mut [(Row, S)]) -> impl Iterator<Item = &[(Row, S)]> {
    rows.sort_unstable_by_key(|(row, _)| *row);
    rows.chunk_by(|a, b| a.0.key == b.0.key)
}

/// The removal rows and the latest use row of one key that a repack must copy, because they apply
/// to an entry in `elsewhere`, the packs that are not being merged.
pub(super) fn still_needed(rows: impl Iterator<Item = Row>, elsewhere: &[Row]) -> Vec<Row> {
    let entries = || elsewhere.iter().filter(|row| row.kind == RowKind::Entry);
    let (mut needed, mut latest) = (Vec::new(), None::<Row>);
    for row in rows {
        match row.kind {
            RowKind::Removal if entries().any(|entry| entry.id == row.id) => needed.push(row),
            RowKind::Use if latest.is_none_or(|latest| latest.day < row.day) => latest = Some(row),
            _ => {}
        }
    }
    needed.extend(latest.filter(|used| entries().any(|entry| entry.day < used.day)));
    needed.dedup();
    needed
}
