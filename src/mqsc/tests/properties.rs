use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

use super::*;

/// Scraps of MQSC, so that random scripts get past the first word.
fn scrap() -> impl Strategy<Value = Vec<u8>> {
    let scraps = "\nDEF QL(A) |\nDIS Q(*) |\nALTER QMGR |\nDEF CHL(A) |CHLTYPE(SDR)|\nSET CHLAUTH(*) |\nDIS CONN(*) |\
                  \nSET AUTHREC |OBJTYPE(QMGR)|GROUP|NAMES|\nDEF NL|\nDIS SUB|WHERE(|\
                  CURDEPTH |DESCR|KEYRPWD|MAXDEPTH|TYPE|SHARE|LK |GT |\
                  +QMNAME+|(|(|)|)|'|'|;|+\n|-\n|\n|\r|*|,| |1|é|\u{A0}|\u{FEFF}|\u{1B}";
    let known = select(scraps.split('|').collect::<Vec<_>>()).prop_map(|scrap| scrap.as_bytes().to_vec());
    prop_oneof![20 => known, 1 => vec(any::<u8>(), 1..3)]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1414),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_input_gives_a_clean_report_however_it_is_cut(scraps in vec(scrap(), 0..40), piece in 1..9usize) {
        let script = scraps.concat();
        let whole = run(&script);
        prop_assert_eq!(&drive(session(false), script.chunks(piece), |_| Ok(Vec::new())), &whole);
        prop_assert!(!whole.output.contains(|c: char| c.is_control() && c != '\n' && c != '\t'));
        let typed = String::from_utf8_lossy(&script);
        prop_assert!(typed.ends_with(&crate::complete(&typed).stem));
        prop_assert!(whole.calls.len() + whole.tally.syntax_errors <= whole.tally.read);
    }

    #[test]
    fn a_description_survives_any_continuation_and_encoding(
        description in "[a-z'();,+é€😀 -]{0,60}[a-z]",
        breaks in vec(prop::bool::weighted(0.1), 200),
        ending in select(vec!["\n", "\r\n"]),
        utf_16 in any::<bool>(),
    ) {
        let command = format!("DEFINE QLOCAL(A) DESCR('{}')", description.replace('\'', "''"));
        let mut script = String::new();
        for (c, broken) in command.chars().zip(breaks) {
            if broken {
                script += &if c == ' ' { format!("- {ending}") } else { format!("+{ending}* it's{ending}  ") };
            }
            script.push(c);
        }
        let bytes = if utf_16 { script.encode_utf16().flat_map(u16::to_le_bytes).collect() } else { script.into_bytes() };
        prop_assert_eq!(run(bytes).calls, [define("A", &[("DESCR", text(&description))])]);
    }
}
