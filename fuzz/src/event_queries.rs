//! A query of `tx_search` or `subscribe`, and on the next line an attribute's value to test it on.

use sheaf_comet::EventQuery;

pub fn run(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let (query, value) = text.split_once('\n').unwrap_or((&text, ""));
    let Ok(query) = query.parse::<EventQuery>() else { return false };
    let attributes = [("a", "b", value), ("tx", "height", value)];
    let is_met = query.matches(attributes.into_iter());
    let (_, rest) = query.split_heights("tx.height");
    assert!(!is_met || rest.matches(attributes.into_iter()), "fewer conditions match less");
    rest.equalities().count();
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "a.b = 'x y' AND tx.height >= 5 AND tx.height < 9\nx y",
        "a.b > 1.5 AND a.b EXISTS\n100stake",
        "a.b CONTAINS 'x'\nxy",
        "a.b < DATE 2030-01-31\n2026-02-03",
        "a.b <= TIME 2030-01-31T12:00:00Z\n2026-02-03T04:05:06+05:30",
    ];
    seeds.map(Vec::from).into()
}
