use keelmq_model::Reason;

use super::*;

fn queues() -> Answer {
    let queue = |name, depth, description| {
        shown(ObjectType::LocalQueue, name, &[("CURDEPTH", Value::Number(depth)), ("DESCR", text(description))])
    };
    Ok(vec![queue("A", 0, ""), queue("B", 5, "orders from the shop and from the warehouse"), queue("C", 9, "old")])
}

#[test]
fn commands_are_echoed_and_numbered_as_runmqsc_does() {
    let run = run("* note\n\ndef ql(a) +\n  replace\nEND");
    let lines = [
        "       : * note",
        "       : ",
        "     1 : def ql(a) +",
        "       :   replace",
        "AMQ8006I: KeelMQ queue created.",
        "     2 : END",
    ];
    assert_eq!(run.output.lines().collect::<Vec<_>>(), lines);
    let closing = "One MQSC command read.\nNo commands have a syntax error.\nAll valid MQSC commands were processed.\n";
    assert_eq!(run.tally.to_string(), closing);
}

#[test]
fn a_syntax_error_points_at_its_place_in_a_continued_command() {
    let run = run("\nDEF QL(A) +\n* note\n\tDESCR('é') MAXDEPT(1) +\n REPLACE");
    let report = "AMQ8405I: Syntax error on line 4: DEFINE QLOCAL has no parameter MAXDEPT; did you mean MAXDEPTH?\n\
                  DEF QL(A) +\n\tDESCR('é') MAXDEPT(1) +\n\t           ^\nAMQ8427I: ";
    assert_holds(&run.output, report);
}

#[test]
fn pairs_are_set_two_to_a_line() {
    let run = answered("DIS Q(*) SHARE DESCR CURDEPTH WHERE(CURDEPTH LT 9)", queues());
    let lines = [
        "AMQ8409I: KeelMQ queue details.",
        "   QUEUE(A)                                TYPE(QLOCAL)",
        "   CURDEPTH(0)                             DESCR( )",
        "   SHARE",
        "AMQ8409I: KeelMQ queue details.",
        "   QUEUE(B)                                TYPE(QLOCAL)",
        "   CURDEPTH(5)",
        "   DESCR(orders from the shop and from the warehouse)",
        "   SHARE",
    ];
    assert_eq!(run.output.lines().skip(1).collect::<Vec<_>>(), lines);
}

#[test]
fn one_object_is_shown_whole_and_a_generic_name_briefly() {
    for (command, whole) in
        [("DIS QL(A)", true), ("DIS QL(A) GET", false), ("DIS QL(*)", false), ("DIS Q(*) ALL", true)]
    {
        assert_eq!(answered(command, queues()).output.contains("MAXDEPTH(5000)"), whole, "{command}");
    }
    let manager = || Ok(vec![shown(ObjectType::QueueManager, "QM1", &[])]);
    assert_holds(&answered("DIS QMGR", manager()).output, "MAXMSGL(4194304)");
    assert_holds(&answered("DIS QMGR PUBSUB", manager()).output, "PSMODE(ENABLED)");
    assert!(answered("DIS QMGR QMNAME", manager()).output.ends_with("details.\n   QMNAME(QM1)\n"));
    assert_holds(&answered("DIS QL(A) TPIPE", queues()).output, "Warning: TPIPE is not shown");
}

#[test]
fn conditions_choose_objects() {
    for (condition, wanted) in [
        ("WHERE(CURDEPTH GT 5)", "C"),
        ("WHERE(CURDEPTH GE 5)", "BC"),
        ("WHERE(CURDEPTH LE 5)", "AB"),
        ("WHERE(CURDEPTH,NE,5)", "AC"),
        ("WHERE(DESCR EQ ' ')", "A"),
        ("WHERE(DESCR LK 'or*')", "B"),
        ("WHERE(DESCR NL 'o*')", "A"),
        ("WHERE(DESCR GT 'old')", "B"),
        ("WHERE(TRIGGER EQ NO)", "ABC"),
        ("WHERE(CAPEXPRY LE 5)", ""),
        ("WHERE(put eq disabled)", ""),
        ("TYPE(QL) QSGDISP(ALL) CFSTRUCT(DEF*) TARGET", "ABC"),
        ("QSGDISP(QMGR)", ""),
        ("CLUSTER(SALES)", ""),
    ] {
        let run = answered(format!("DIS Q(*) {condition}"), queues());
        let found: String = run.output.lines().filter_map(|line| line.strip_prefix("   QUEUE(")?.get(..1)).collect();
        assert_eq!(found, wanted, "{condition}");
        assert_eq!(run.tally, Tally { read: 1, syntax_errors: 0, not_processed: wanted.is_empty().into() });
        assert_eq!(run.output.contains("AMQ8147E"), wanted.is_empty());
    }
}

#[test]
fn a_refusal_gives_the_message_id_and_the_reason_code() {
    let run = answered("DELETE QL(A)\nDELETE QL(A) IGNSTATE(YES)", Err(Refusal::unknown_queue("A")));
    assert_holds(&run.output, "AMQ8147E: Object not found. MQRC_UNKNOWN_OBJECT_NAME (2085): there is no queue A");
    assert_eq!(run.tally.not_processed, 1);

    let full = Refusal::new(Reason::Q_NOT_EMPTY, "A holds messages");
    assert_eq!(answered("DELETE QL(A) IGNSTATE(YES)", Err(full.clone())).tally.not_processed, 1);
    assert!(Wording { severity: false }.refusal(&full).starts_with("AMQ8143: "));
}

#[test]
fn stored_text_cannot_forge_a_line() {
    let queue = shown(ObjectType::LocalQueue, "A", &[("DESCR", text("x\nAMQ8006I\u{1B}[2J"))]);
    assert_holds(&answered("DIS QL(A) DESCR", Ok(vec![queue])).output, r"DESCR(x\nAMQ8006I\u{1b}[2J)");
}
