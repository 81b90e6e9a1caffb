use super::*;
use crate::{complete, help};

#[test]
fn tab_offers_what_may_come_next() {
    for (typed, offered) in [
        ("DI", "DISPLAY "),
        ("def ql", "qlocal("),
        ("DIS QMG", "QMGR "),
        ("PING QMGR; ALTER QMGR DEAD", "DEADQ("),
        ("DEF QL(A) DESCR('a ( b') NOS", "NOSHARE "),
        ("DEF QL(A) MAXDEPTH(1) MAX", "MAXFSIZE(|MAXMSGL("),
        ("DEF QL(A) CURD", ""),
        ("DIS QL(*) CURD", "CURDEPTH "),
        ("DEF QL(A) GET(", "DISABLED)|ENABLED)"),
        ("DEF CHL(A) CHLTYPE(CLUS", "CLUSRCVR)|CLUSSDR)"),
        ("DIS QS(*) WHERE(MSG", "MSGAGE "),
        ("HELP DEFINE PROC", "PROCESS "),
        ("NONSENSE QL(", ""),
    ] {
        assert_eq!(complete(typed).words.join("|"), offered, "{typed}");
    }
}

#[test]
fn a_name_is_offered_as_it_must_be_written() {
    let bare = complete("clear ql(app.");
    assert_eq!((&bare.names_of[..], &bare.prefix()[..]), (&[ObjectType::LocalQueue][..], "APP."));
    assert_eq!((bare.name("APP.IN"), bare.name("APP.in")), (Some("APP.IN)".into()), None));
    assert_eq!(complete("DIS SUB('it").name("it's"), Some("'it''s')".into()));
    assert_eq!(complete("DEF QL(").names_of, []);
}

#[test]
fn help_covers_commands_types_and_attributes() {
    for (line, wanted) in [
        ("help", "MOVE        QLOCAL"),
        ("? def chl", "CHLTYPE(SDR|SVR|"),
        ("move ?", "TOQLOCAL(value)"),
        ("HELP QSTATS", "RESET QSTATS(name)"),
        ("HELP maxdepth;", "Takes 0 to 999999999; default 5000. In effect."),
        ("HELP NONSENSE", "no help on that"),
    ] {
        assert_holds(&help(line).unwrap(), wanted);
    }
    assert_eq!(help("DIS QL(HELP)"), None);
}

#[test]
fn history_gets_a_whole_command_without_its_password() {
    let mut session = session(true);
    for line in ["DEF QL(DROPPED) +\n", "", "ALTER QMGR +\n", "  KEYRPWD('zzz')\n"] {
        if line.is_empty() {
            session.abandon()
        } else {
            session.feed(line.as_bytes())
        }
        while session.step() != Step::Read {}
    }
    assert_eq!((session.take_latest().as_deref(), session.tally().read), (Some("ALTER QMGR KEYRPWD(*****)"), 1));
}
