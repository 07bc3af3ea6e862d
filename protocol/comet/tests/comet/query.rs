use sheaf_comet::{EventQuery, QueryError};

const ATTRIBUTES: [(&str, &str, &str); 5] = [
    ("transfer", "amount", "100000000000000000000001stake"),
    ("transfer", "memo", "tea AND cake"),
    ("ibc.core", "rate", "0.50"),
    ("vote", "day", "2026-01-31"),
    ("vote", "at", "2026-01-31T12:00:00Z"),
];

#[test]
fn each_kind_of_condition_matches_as_in_cometbft() {
    for (text, expected) in [
        ("transfer.memo='tea AND cake'", true),
        ("transfer.memo = 'tea'", false),
        ("transfer.memo CONTAINS 'cake' AND ibc.core.rate = 0.5", true),
        ("transfer.memo CONTAINS 'cake' AND ibc.core.rate < 0.499", false),
        ("transfer.amount > 100000000000000000000000", true),
        ("transfer.amount <= 99999999999999999999999", false),
        ("transfer.memo > 0", false),
        ("vote.day >= DATE 2026-01-31 AND vote.at < TIME 2026-01-31T17:30:01+05:30", true),
        ("vote.day > DATE 2026-01-31", false),
        ("vote.at EXISTS AND vote EXISTS", true),
        ("vote.a EXISTS", false),
    ] {
        assert_eq!(text.parse::<EventQuery>().unwrap().matches(ATTRIBUTES.into_iter()), expected, "{text}");
    }
}

#[test]
fn bounds_on_the_height_become_a_range() {
    for (text, expected, is_all) in [
        ("tx.height = 5", (5, 5), true),
        ("tx.height > 5 AND a.b = 'c' AND tx.height < 9", (6, 8), true),
        ("tx.height >= 5 AND tx.height <= 9 AND a.b > 1", (5, 9), false),
        ("tx.height > 4.5", (0, u64::MAX), false),
    ] {
        let (heights, rest) = text.parse::<EventQuery>().unwrap().split_heights("tx.height");
        assert_eq!((heights.into_inner(), rest.has_only_equalities()), (expected, is_all), "{text}");
    }
}

#[test]
fn a_bad_query_is_refused_with_its_place_and_none_panics() {
    for (text, offset) in [("", 0), ("a.b", 3), ("a.b = 'c", 6), ("a.b < 'c'", 6), ("a.b = 1 OR c.d = 2", 8)]
    {
        assert!(
            matches!(text.parse::<EventQuery>(), Err(QueryError::Syntax { offset: found, .. }) if found == offset),
            "{text}"
        );
    }
    assert_eq!("a".repeat(513).parse::<EventQuery>(), Err(QueryError::TooLong));
    let words = [
        "a.é",
        " ",
        "=",
        "<",
        "'",
        "AND",
        "1",
        ".",
        "DATE ",
        "TIME ",
        "EXISTS",
        "tx.height",
        "99999999999999999999",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let texts = (0..20_000)
        .map(|_| (0..random.usize(..8)).map(|_| words[random.usize(..words.len())]).collect::<String>());
    let parsed = texts.filter_map(|text| text.parse::<EventQuery>().ok());
    let verdicts: Vec<_> =
        parsed.map(|query| query.split_heights("tx.height").1.matches(ATTRIBUTES.into_iter())).collect();
    assert!(verdicts.contains(&true) && verdicts.contains(&false));
}
