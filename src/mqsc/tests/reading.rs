use super::*;
use crate::script::{MAX_COMMAND_LENGTH, MAX_LINE_LENGTH, MAX_SCRIPT_LENGTH};

#[test]
fn every_layout_of_a_command_means_the_same() {
    for script in [
        "DEFINE QLOCAL(AB) DESCR('x  y;''z''')",
        "\tdef ql ( ab ) ,, descr ,( 'x  y;''z''' ) ;\n",
        "DEF\u{A0}QL('AB  ')DESCR('x  y;''z''   ')\r\n\u{1A}",
        "DEFINE QLO+  \n   CAL(A+\n\tB) DESCR('x  +\n  y;''z''')",
        "DEFINE QLOCAL(AB) DESCR('x-\n  y;'-\n'z''')",
        "* it's a comment +\nDEFINE QLOCAL(AB) +\n* MAXDEPTH(1); +\n\n DESCR('x  y;''z''') +\n;",
        "DEFINE QLOCAL(AB) DESCR('x  y;''z'''); * why\n;\n",
    ] {
        let run = run(script);
        assert_eq!(run.calls, [define("AB", &[("DESCR", text("x  y;'z'"))])], "{script:?}\n{}", run.output);
        assert_eq!(run.tally, Tally { read: 1, ..Tally::default() }, "{script:?}");
    }
}

#[test]
fn a_semicolon_lets_commands_share_a_line() {
    assert_eq!(run("DEF QL(A); DEF +\nQL(B);DEF QL(C)").calls, [define("A", &[]), define("B", &[]), define("C", &[])]);
}

#[test]
fn an_open_quote_spoils_only_its_own_command() {
    let run = run("DEF QL(A) DESCR('it)\nDEF QL(B);");
    assert_eq!(run.calls, [define("B", &[])]);
    assert_holds(&run.output, "this quote is never closed");
}

#[test]
fn nothing_after_the_end_is_read() {
    for ending in ["END", "exit", " Quit ;"] {
        let run = run(format!("DEF QL(A)\n{ending}\nDEF QL(B)\n\0"));
        assert_eq!((run.calls.len(), run.tally.read, run.unreadable), (1, 1, None));
    }
}

#[test]
fn a_command_runs_as_soon_as_its_line_ends() {
    let mut session = session(false);
    session.feed(b"DEF QL(A) +\n");
    assert_eq!(session.step(), Step::Read);
    session.feed(b"NOREPLACE\r");
    assert!(matches!(session.step(), Step::Echo(_)));
    assert_eq!(session.step(), Step::Call(define("A", &[])));
}

#[test]
fn latin_1_is_silent_in_a_comment_and_warned_of_in_a_value() {
    let commented = run(b"* \xA9 2016\nDEF QL(A) +\n* caf\xE9\nNOREPLACE");
    assert_eq!(commented.calls, [define("A", &[])]);
    assert!(!commented.output.contains("Warning"));

    let valued = run(b"DEF QL(A) DESCR('caf\xE9')");
    assert_eq!(valued.calls, [define("A", &[("DESCR", text("café"))])]);
    assert_holds(&valued.output, "read as Latin-1");
}

#[test]
fn a_script_that_ends_in_mid_command_is_warned_of() {
    assert_holds(&run("DEF QL(A) +\n").output, "may be cut short");
}

#[test]
fn reading_stops_at_a_limit_after_running_what_came_before() {
    for (excess, cause) in [
        ("x".repeat(MAX_LINE_LENGTH + 1), "line 2 is longer than the limit of 32768 bytes"),
        (format!("DEF +\n{}", "\n".repeat(MAX_COMMAND_LENGTH)), "the command on line 2 is longer"),
        ("\0".into(), "line 2 is neither UTF-8 nor UTF-16"),
    ] {
        let run = run(format!("DEF QL(A)\n{excess}\nDEF QL(B)"));
        assert_eq!(run.calls, [define("A", &[])]);
        assert_holds(&run.unreadable.unwrap(), cause);
    }
    let huge = vec![b'\n'; MAX_SCRIPT_LENGTH + 1];
    assert_holds(&drive(session(false), [&huge[..]].into_iter(), |_| Ok(Vec::new())).unreadable.unwrap(), "split it");
}

#[test]
fn the_managers_name_is_inserted_before_a_name_is_measured() {
    let stem = "A".repeat(45);
    let run = run(format!("DEF QL({stem}+qmname+) DESCR('on +QMNAME+')"));
    assert_eq!(run.calls, [define(&format!("{stem}Qm1"), &[("DESCR", text("on Qm1"))])]);
}
