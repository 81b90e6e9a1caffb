use keelmq_model::{
    Reason,
    admin::{Control, Pattern},
};

use super::*;
use crate::{head::Head, syntax::OBJECTS, vocabulary::COMMANDS};

#[test]
fn each_verb_becomes_its_call() {
    let (kind, queue) = (ObjectType::LocalQueue, || name("a"));
    let stated = attributes(&[("MAXDEPTH", Value::Number(7)), ("PUT", text("DISABLED")), ("SHARE", text("NOSHARE"))]);
    let suites = Value::List(vec!["128_BIT".into(), "192_BIT".into()]);
    for (script, alteration) in [
        (
            "DEFINE QLOCAL('a') noshare REPLACE maxdepth(7) LIKE(b) put(disabled)",
            Alteration::Define {
                kind,
                name: queue().into(),
                like: Some("B".into()),
                replace: true,
                attributes: stated,
            },
        ),
        (
            "ALT QL('a') BOQNAME(' ') FORCE",
            Alteration::Alter { kind, name: queue().into(), attributes: attributes(&[("BOQNAME", text(""))]) },
        ),
        ("CLEAR QL('a') QSGDISP(SHARED) CMDSCOPE(*)", Alteration::Clear { queue: queue() }),
        ("MOVE QL('a') TOQLOCAL(B) TYPE(ADD)", Alteration::Move { from: queue(), to: name("B"), add: true }),
        ("DELETE QL('a') PURGE", Alteration::Delete { kind, name: queue().into(), purge: true }),
        ("DELETE QL('a') NOPURGE", Alteration::Delete { kind, name: queue().into(), purge: false }),
        (
            "ALTER QMGR SUITEB(128_bit,192_bit) FORCE",
            Alteration::AlterManager { attributes: attributes(&[("SUITEB", suites)]) },
        ),
    ] {
        assert_eq!(run(script).calls, [Call::Administer(alteration)], "{script}");
    }
    assert_eq!(run("DIS Q(app.*)").calls, [Call::Display(ObjectType::QUEUES.into(), Pattern::Prefix("APP.".into()))]);
    assert_eq!(run("DIS QL('a')").calls, [Call::Display(vec![kind], Pattern::Exact(queue().into()))]);
}

#[test]
fn a_syntax_error_names_its_cause_and_the_next_command_runs() {
    for (command, cause) in [
        ("DEFIN QL(A)", "did you mean DEFINE?"),
        ("DEL QL(A)", "did you mean DELETE?"),
        ("DEFINE", "needs a type of object"),
        ("DEFINE QLOCL(A)", "did you mean QLOCAL?"),
        ("DEFINE QUEUE(A)", "did you mean QLOCAL?"),
        ("DEFINE CHANEL(A)", "did you mean CHANNEL?"),
        ("DEFINE QL", "needs a value"),
        ("DEFINE QL(A*)", "a name cannot hold '*'"),
        ("DEFINE QL(A) REPALCE", "did you mean REPLACE?"),
        ("DEFINE QL(A) REPLACE(YES)", "takes no value"),
        ("DEFINE QL(A) SHARE NOSHARE", "repeats or contradicts"),
        ("DEFINE QL(A) REPLACE NOREPLACE", "repeats or contradicts"),
        ("DEFINE QL(A) MAXDEPTH(1) MAXDEPTH(1)", "repeats or contradicts"),
        ("DEFINE QL(A) MAXDEPTH(-1)", "(4005): MAXDEPTH takes 0 to 999999999"),
        ("DEFINE QL(A) MAXDEPTH(5,000)", "takes one value"),
        ("DEFINE QL(A) GET(ENABLE)", "did you mean ENABLED?"),
        ("DEFINE QL(A) DESCR()", "a value is missing"),
        ("DEFINE QL(A) DESCR(\"x\")", "plain single quote"),
        ("DEFINE QL(A) DESCR 'x'", "belongs in parentheses"),
        ("DEFINE QL(A) CURDEPTH(1)", "read-only"),
        ("DEFINE QL(A))", "belongs to no keyword"),
        ("DEFINE QL(A", "never closed"),
        ("DEFINE CHANNEL(A) CONNAME(a(1414))", "single quotes"),
        ("DEFINE CHANNEL(A) CHLTYP(SDR)", "needs CHLTYPE, one of SDR"),
        ("DEFINE CHANNEL(A) CHLTYPE(SVRCON)", "did you mean SVRCONN?"),
        ("DEFINE CHANNEL(A) CHLTYPE(SVRCONN) XMITQ(X)", "does not apply to this SVRCONN channel"),
        ("DEFINE CHANNEL(A23456789012345678901) CHLTYPE(SDR)", "at most 20 characters"),
        ("DEFINE AUTHINFO(A) AUTHTYPE(IDPWOS) FAILDELAY(1)", "did you mean FAILDLAY?"),
        ("DEFINE QA(A) TARGET(B) TARGQ(B)", "repeats or contradicts"),
        ("SET AUTHREC OBJTYPE(QMGR) GROUP(G) AUTHADD(INQ, CONECT)", "did you mean CONNECT?"),
        ("SET AUTHREC OBJTYPE(QUEUE) GROUP(G) AUTHADD(INQ)", "needs PROFILE"),
        ("SET CHLAUTH(*) USERLIST(A)", "needs TYPE"),
        ("DISPLAY LSSTATUS(*) X", "has no parameter X\n"),
        ("MOVE QL(A)", "needs TOQLOCAL"),
        ("DISPLAY QS(A) TYPE(HANDEL)", "did you mean HANDLE?"),
        ("ALTER QL(A) REPLACE", "has no parameter REPLACE"),
        ("ALTER QMGR(QM1)", "takes no value"),
        ("DELETE QL(A) MAXDEPTH(1)", "has no parameter MAXDEPTH"),
        ("DELETE QMGR", "no type of object QMGR"),
        ("DISPLAY QL(A*B)", "one *, at its end"),
        ("DISPLAY QL(*) CURDEPHT", "did you mean CURDEPTH?"),
        ("DISPLAY QL(*) WHERE(CURDEPTH > 0)", "is tested with EQ"),
        ("DISPLAY QL(*) WHERE(CURDEPTH GT MANY)", "CURDEPTH takes"),
        ("DISPLAY QL(*) WHERE(CURDEPTH)", "an operator and a value"),
        ("  MAXDEPTH(5)", "end with +"),
        ("# it's a note", "a comment starts with *"),
        (" * indented", "first column"),
        ("END NOW", "cannot follow"),
        (",", "starts with a verb"),
    ] {
        let run = run(format!("{command}\nDEF QL(NEXT)"));
        assert_holds(&run.output, cause);
        assert_eq!(run.calls, [define("NEXT", &[])], "{command}");
        assert_eq!(run.tally, Tally { read: 2, syntax_errors: 1, not_processed: 0 }, "{command}");
    }
}

#[test]
fn real_mqsc_that_cannot_be_done_is_not_a_syntax_error() {
    for (command, cause) in [
        ("PING CHL(A)", "(2298): PING CHANNEL is not supported"),
        ("SET POLICY(A) SIGNALG(SHA256)", "SET POLICY is not supported"),
        ("DIS CHLAUTH(A) MATCH(RUNCHECK)", "MATCH(RUNCHECK) is not supported"),
        ("DIS Q(*) WHERE(CLUSQMGR EQ A)", "WHERE on CLUSQMGR is not supported"),
        ("STOP QMGR CMDSCOPE(QM2)", "on another member"),
        ("DEF QL(A) QSGDISP(QMGR)", "can only be SHARED"),
        ("DEF QL(A) CFSTRUCT(APP1)", "can only be DEFAULT"),
        ("DELETE QL(A) QSGDISP(QMGR) PURGE", "other than SHARED"),
    ] {
        let run = run(command);
        assert_holds(&run.output, cause);
        assert_eq!((run.calls.len(), run.tally), (0, Tally { read: 1, syntax_errors: 0, not_processed: 1 }));
    }
}

#[test]
fn a_check_makes_no_calls_and_admits_what_it_could_not_check() {
    let script = b"DEF QL(A) USAGE(XMITQ)\nDIS QL(A)\nSET LOG";
    let run = drive(session(true), [&script[..]].into_iter(), |_| Ok(Vec::new()));
    assert_eq!((run.calls.len(), run.tally), (0, Tally { read: 3, syntax_errors: 0, not_processed: 1 }));
    assert_holds(&run.output, "USAGE has no effect");
    assert_holds(&run.output, "checked only in part");
}

#[test]
fn only_a_value_that_is_not_acted_on_earns_a_warning() {
    let quiet = run("DEF QL(A) MAXDEPTH(1) SHARE NOTRIGGER USAGE(NORMAL)\nALTER QMGR CHLAUTH(DISABLED) CONNAUTH(' ')");
    assert!(!quiet.output.to_lowercase().contains("warning"), "{}", quiet.output);
    assert_holds(&run("DEF QL(A) NPMCLASS(HIGH)").output, "Warning: NPMCLASS has no effect");
    assert_holds(&run("DEF QL(A) CMDSCOPE(QM2)").output, "Warning: CMDSCOPE has no effect");
    assert_holds(&run("ALTER QMGR PSMODE(ENABLED)").output, "Warning: PSMODE has no effect");
    assert_holds(&run("ALTER QMGR CHLAUTH(ENABLED)").output, "SECURITY WARNING: CHLAUTH has no effect");
}

#[test]
fn a_password_is_never_sent_or_shown() {
    for script in [
        "ALTER QMGR KEYRPWD('zzz')",
        "alter qmgr keyr+\n  pwd ('z'')z+\n zé') NONSENSE",
        "ALTER QMGR DESCR('open) SSLCRYP('zzz",
        "DEF CHL(A) CHLTYPE(MQTT) SSLKEYP(zzz)\nDEF CHL(A) CHLTYPE(SDR) PASSWORD(zzz)",
        "DEF CHL(A) CHLTYPE(SDR) PASSWROD(zzz)",
        "DEFINE AUTHINFO(A) LDAPPWD(zzz)\n* PASSWORD('zzz')",
    ] {
        let run = run(script);
        assert!(!format!("{run:?}").contains(['z', 'Z']), "{run:?}");
    }
    assert_holds(&run("ALTER QMGR KEYRPWD('zzz')").output, "its value is not kept");
}

#[test]
fn a_start_or_stop_goes_to_the_member_and_ignstate_forgives_only_what_is_already_so() {
    for (command, control, already) in [
        ("START LSTR(L)", Control::StartListener(name("L")), Reason::LISTENER_RUNNING),
        ("STOP LISTENER", Control::StopListener(name("SYSTEM.DEFAULT.LISTENER.TCP")), Reason::LISTENER_STOPPED),
        ("STA SERVICE(S)", Control::StartService(name("S")), Reason::SERVICE_RUNNING),
        ("STOP SERVICE(S)", Control::StopService(name("S")), Reason::SERVICE_STOPPED),
    ] {
        let script = format!("{command}\n{command} IGNSTATE(YES)");
        let run = answered(&script, Err(Refusal::new(already, "it is so")));
        assert_eq!((&run.calls[0], run.tally.not_processed), (&Call::Control(control), 1));
        assert_eq!(answered(&script, Err(Refusal::unknown_object("listener", "L"))).tally.not_processed, 2);
    }
}

#[test]
fn inserts_are_filled_in_except_where_a_service_fills_them() {
    let run = run("DEF PRO(+AUTOCL+.+QMNAME+) USERDATA(+CONNAME+)\nDEF SERVICE(+QMNAME+) STARTARG('-m +QMNAME+')");
    let calls = format!("{:?}", run.calls);
    ["name: QSG1.Qm1", "::1(1414)", "name: Qm1", "-m +QMNAME+"].iter().for_each(|wanted| assert_holds(&calls, wanted));
}

#[test]
fn the_vocabulary_agrees_with_the_tables() {
    for syntax in OBJECTS {
        let grouped = syntax.groups.iter().flat_map(|(_, members)| members.split_whitespace());
        for keyword in grouped.chain(syntax.selectors.iter().chain(syntax.brief).copied()) {
            assert!(syntax.attribute(keyword).is_some(), "{keyword}");
        }
        assert!(syntax.types().all(|kind| attribute::table(kind).is_sorted_by(|a, b| a.keyword < b.keyword)));
    }
    for Head { verb, syntax, .. } in Head::all() {
        let (_, types) = COMMANDS.iter().find(|(known, _)| *known == verb).unwrap();
        assert!(types.split(' ').any(|known| known == syntax.keyword), "{verb} {}", syntax.keyword);
    }
}
