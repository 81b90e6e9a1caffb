use std::cell::Cell;

use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::{pattern::Pattern, *};
use crate::message::id_of;

fn lookup(name: &str) -> Option<Field> {
    let value = match name {
        "header" => return Some(Field::Id("shown".into(), id_of(&258u64.to_be_bytes()))),
        "yes" => Property::Boolean(true),
        "no" => Property::Boolean(false),
        "null" | "nothing" => Property::Null,
        "byte" => Property::Byte(-3),
        "short" => Property::Short(300),
        "seven" | "$7" | "_7" | "größe" | "usr.seven" | "with-dash" => Property::Int(7),
        "long" => Property::Long(i64::MAX),
        "float" => Property::Float(1.1),
        "double" => Property::Double(2.5),
        "nan" => Property::Double(f64::NAN),
        "colour" => "red".into(),
        "digits" => "7".into(),
        "quote" => "it's".into(),
        "path" => "_a%é\n".into(),
        "bytes" => Property::Bytes(vec![0x0a, 0xfc]),
        "id" => Property::Bytes(vec![0x11; 9]),
        _ => return None,
    };
    Some(value.into())
}

fn truth(text: &str) -> Option<bool> {
    Selector::parse(text).unwrap_or_else(|refusal| panic!("{text}: {refusal}")).truth(&lookup)
}

fn all_are(expected: Option<bool>, selectors: &str) {
    selectors.split(';').for_each(|text| assert_eq!(truth(text), expected, "{text}"));
}

fn refusal(text: &str) -> String {
    let refusal = Selector::parse(text).expect_err(text);
    assert_eq!(refusal.reason, Reason::SELECTOR_SYNTAX_ERROR);
    refusal.detail
}

#[test]
fn literals_and_names_are_written_as_in_jms_and_mq() {
    all_are(
        Some(true),
        r#"seven = 7; seven = 7L; seven = 07; seven = 0x7; seven = 7.; seven = 70E-1; seven = .7e+1; seven = 7f; 7d = 7;
        010 = 8; 0xE-1 = 13; 0xFFFFFFFFFFFFFFFF = -1; -9223372036854775808 < -long; quote = 'it''s'; '' = '';
        $7 = _7; größe = usr.seven; "with-dash" = 7; "null" is null; Seven IS NULL; yes = tRuE aNd NoT no;
        bytes = "0x0aFC"; bytes <> "0x0A"; id = 0x111111111111111111"#,
    );
    all_are(Some(true), "; \t\r\n;\u{feff}yes\r\n");
}

#[test]
fn numbers_are_promoted_as_in_java() {
    all_are(
        Some(true),
        "byte + short = 297; seven / 2 = 3; seven / 2.0 = 3.5; float = 1.1f; float <> 1.1; double * 2 = 5; long - 1 < long;
        1 + 2 * 3 = 7; (1 + 2) * 3 = 9; 8 - 2 - 1 = 5; 8 / 2 / 2 = 2; - -seven = +7; double / 0 > long; nan <> nan;
        seven BETWEEN 7 AND 7.5 AND yes; seven NOT BETWEEN 8 AND missing; seven >= 7; seven <= 7",
    );
    all_are(Some(false), "nan = nan; nan < 1; nan >= 1; seven BETWEEN 8 AND 6; seven BETWEEN 8 AND missing; seven > 7");
}

#[test]
fn overflow_and_division_by_zero_are_unknown() {
    all_are(None, "long + 1 > 0; long * 2 > 0; -long - 2 < 0; 1 / 0 = 0; -9223372036854775808 / -1 > 0");
    all_are(None, "- -9223372036854775808 > 0");
}

#[test]
fn a_missing_value_is_unknown_and_only_true_selects() {
    all_are(
        None,
        "missing; nothing; NOT missing; missing = 1; missing <> 1; missing = missing; missing + 1 > 0; missing IN ('a');
        missing NOT IN ('a'); missing LIKE '%'; missing NOT LIKE 'a'; missing NOT BETWEEN 1 AND 2; yes AND missing;
        no OR missing; seven; digits + 0 = 7",
    );
    all_are(Some(true), "missing IS NULL; nothing IS NULL; seven IS NOT NULL; missing OR yes; NOT (missing AND no)");
    assert!(!Selector::parse("missing <> 1").unwrap().matches(lookup));
}

#[test]
fn unlike_types_compare_as_false() {
    all_are(
        Some(false),
        "digits = 7; digits <> 7; digits > 1; yes = 1; seven IN ('7'); seven LIKE '7'; colour < quote",
    );
    all_are(Some(false), "digits NOT BETWEEN 1 AND 2");
}

#[test]
fn strings_are_tested_with_in_and_like() {
    all_are(
        Some(true),
        r"colour IN ('blue', 'red'); colour NOT IN ('Red'); colour LIKE 'r_d'; colour LIKE '%'; colour NOT LIKE 'r.d';
        colour NOT LIKE 're'; colour NOT LIKE 'red%d'; path LIKE '\_a\%__' ESCAPE '\'; colour NOT LIKE '!_ed' ESCAPE '!';
        path LIKE '%a_é%'; yes OR no AND no; NOT seven = 8",
    );
}

#[test]
fn an_id_equals_each_of_its_spellings() {
    let mq = format!("'ID:0000000000000102{}'", "0".repeat(32));
    all_are(Some(true), &format!("header = {mq}; {mq} = header; header IN ('x', {mq}); header LIKE 'sh%'"));
    all_are(Some(true), "header = 'shown'; header = 'ID:AMQP_ULONG:258'; header = 'ID:AMQP_BINARY:0000000000000102'");
    all_are(Some(false), "header = 'ID:AMQP_ULONG:259'; header <> 'ID:AMQP_ULONG:258'; header IN ('x'); header = 258");

    let required = |text: &str| Selector::parse(text).unwrap().required_id("header");
    assert_eq!(required("yes AND header = 'ID:AMQP_NO_PREFIX:a'"), Some(id_of(b"a")));
    for text in ["yes OR header = 'a'", "header <> 'a'", "other = 'a'", "header = ''", &format!("header = {mq}")] {
        assert_eq!(required(text), None, "{text}");
    }
}

#[test]
fn a_fault_is_pointed_at() {
    assert_eq!(refusal("größe = 'red"), r#"at character 9 of the selector, "'red": this quote is never closed"#);
    assert_eq!(refusal("(a = 1"), "at the end of the selector: expected )");
    for (text, place, problem) in [
        ("a != 1", 3, "write <>"),
        ("a == 1", 4, "expected a name or a value"),
        ("a = NULL", 5, "IS NULL"),
        ("TRUE = 0", 8, "expected a condition, not a number"),
        ("LIKE = 0", 1, "expected a name"),
        ("1a = 2", 1, "cannot start with a digit"),
        ("%a = 2", 1, "no meaning"),
        ("a b", 3, "expected an operator"),
        ("a = 1 = 2", 7, "expected an operator"),
        ("a + 1", 1, "expected a condition"),
        ("a AND 'b'", 7, "expected a condition, not a string"),
        ("a > 'b'", 5, "expected a number"),
        ("'b' * 2 = a", 1, "expected a number"),
        ("a NOT = 1", 7, "BETWEEN, IN or LIKE"),
        ("a IN ()", 7, "expected a string"),
        ("a IN (1)", 7, "expected a string"),
        ("a LIKE 'b' ESCAPE 'cd'", 19, "one character"),
        ("a LIKE 'b!' ESCAPE '!'", 8, "ends with its escape"),
        ("a = 9223372036854775808", 5, "64 bits"),
        ("a = 1e999", 5, "too large"),
        ("a = 08", 5, "octal"),
        ("a = \"0xABC\"", 5, "pairs"),
    ] {
        let detail = refusal(text);
        assert!(detail.starts_with(&format!("at character {place} ")) && detail.contains(problem), "{text}: {detail}");
    }
}

#[test]
fn length_and_depth_are_limited() {
    assert!(refusal(&" ".repeat(MAX_LENGTH + 1)).contains("the limit is 10240"));
    for (open, inner, close) in [("(", "yes", ")"), ("NOT ", "yes", ""), ("-", "1 = 1", "")] {
        let nested = |depth| format!("{}{inner}{}", open.repeat(depth), close.repeat(depth));
        assert_eq!(truth(&nested(MAX_DEPTH)), Some(true));
        assert!(refusal(&nested(MAX_DEPTH + 1)).contains("only 64 deep"));
    }
    let like = |length| format!("colour LIKE '%{}%'", "_".repeat(length));
    assert_eq!(truth(&like(MAX_STRETCH)), Some(false));
    assert!(refusal(&like(MAX_STRETCH + 1)).contains("only 128 characters"));
}

#[test]
fn long_chains_need_no_stack_and_look_each_name_up_once() {
    let chains = [("no OR ", "", "yes"), ("yes AND ", "", "yes"), ("1+", "", "1>0"), ("'a',", "colour IN(", "'red')")];
    let run = move || {
        for (link, start, end) in chains {
            let text = format!("{start}{}{end}", link.repeat((MAX_LENGTH - 20) / link.len()));
            let lookups = Cell::new(0);
            assert!(
                Selector::parse(&text).unwrap().matches(|name| lookup(name).inspect(|_| lookups.update(|n| n + 1)))
            );
            assert!(lookups.get() <= 2);
        }
    };
    std::thread::Builder::new().stack_size(64 << 10).spawn(run).unwrap().join().unwrap();
}

#[test]
fn like_does_not_backtrack() {
    for stretch in ["%a", "%a_"] {
        let pattern = Pattern::new(&format!("{}%b%", stretch.repeat(1000)), None).unwrap();
        assert!(!pattern.matches(&"a".repeat(100_000)));
    }
}

fn like_by_definition(pattern: &[char], text: &[char]) -> bool {
    match pattern {
        [] => text.is_empty(),
        ['%', rest @ ..] => (0..=text.len()).any(|skipped| like_by_definition(rest, &text[skipped..])),
        [first, rest @ ..] => {
            text.first().is_some_and(|c| [*c, '_'].contains(first)) && like_by_definition(rest, &text[1..])
        }
    }
}

/// A condition with its truth as 0, 1 (unknown) or 2, so that AND is the least and OR the greatest.
fn condition() -> impl Strategy<Value = (String, u8)> {
    let comparison = (-9..9i64, 1..9i64, -9..9i64)
        .prop_map(|(a, b, c)| (format!("{a} - seven / {b} * {c} < {c}"), 2 * u8::from(a - 7 / b * c < c)));
    let name = select(&[("no", 0), ("missing", 1), ("yes", 2)]).prop_map(|(name, truth)| (name.to_owned(), truth));
    prop_oneof![comparison, name].prop_recursive(5, 32, 3, |inner| {
        prop_oneof![
            inner.clone().prop_map(|(a, x)| (format!("NOT ({a})"), 2 - x)),
            (inner.clone(), inner.clone()).prop_map(|((a, x), (b, y))| (format!("({a}) AND ({b})"), x.min(y))),
            (inner.clone(), inner).prop_map(|((a, x), (b, y))| (format!("{a} OR {b}"), x.max(y))),
        ]
    })
}

fn scrap() -> impl Strategy<Value = String> {
    let scraps =
        "( ) , ' \" = <> < + - * / . NOT AND OR IN IS NULL LIKE ESCAPE BETWEEN 0 0x 1e 1.5 'a%' '_' long colour é";
    let known = select(scraps.split(' ').collect::<Vec<_>>()).prop_map(String::from);
    prop_oneof![8 => known, 6 => Just(" ".to_owned()), 1 => any::<char>().prop_map(String::from)]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1414),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn conditions_follow_three_valued_logic((text, expected) in condition()) {
        prop_assert_eq!(truth(&text), [Some(false), None, Some(true)][usize::from(expected)], "{}", text);
    }

    #[test]
    fn like_agrees_with_its_definition(pattern in vec(select(&['a', 'é', '_', '%']), 0..8), text in vec(select(&['a', 'é']), 0..8)) {
        let compiled = Pattern::new(&String::from_iter(&pattern), None).unwrap();
        prop_assert_eq!(compiled.matches(&String::from_iter(&text)), like_by_definition(&pattern, &text));
    }

    #[test]
    fn any_text_is_evaluated_or_refused_on_one_clean_line(scraps in vec(scrap(), 0..12)) {
        let text = scraps.concat();
        match Selector::parse(&text) {
            Ok(selector) if !text.trim().is_empty() => {
                prop_assert_eq!(truth(&format!("NOT ({text})")), selector.truth(&lookup).map(|truth| !truth));
            }
            Ok(selector) => prop_assert!(selector.matches(lookup)),
            Err(refusal) => prop_assert!(refusal.detail.starts_with("at ") && !refusal.detail.contains(char::is_control)),
        }
    }
}
