//! The commands that look at messages and connections.

use keelmq_client::Prefetch;
use keelmq_model::Message;

use super::{expect, mqsc};
use crate::harness::{Group, name, next, until};

#[test]
fn move_takes_every_message_in_order_and_reset_gives_the_figures_that_it_ends() {
    let group = Group::lone();
    expect(mqsc(&group, 0, "DEF QL(Q.A)\nDEF QL(Q.B)"), 0, &[]);
    group.run_with_input(0, &["put", "Q.A"], "1\n2\n3\n").succeeds();
    group.run(0, &["get", "Q.A", "--count", "1"]).succeeds();
    expect(mqsc(&group, 0, "DIS QS(Q.A)"), 0, &["AMQ8450I", "CURDEPTH(2)", "LPUTDATE(2", "LGETDATE(2", "UNCOM(NO)"]);
    expect(mqsc(&group, 0, "DIS QS(Q.B) MONITOR"), 0, &["LPUTDATE( )", "MSGAGE(0)"]);
    expect(mqsc(&group, 0, "RESET QSTATS(Q.*)"), 0, &["QSTATS(Q.B)", "HIQDEPTH(3)", "MSGSIN(3)", "MSGSOUT(1)"]);
    expect(mqsc(&group, 0, "RESET QSTATS(Q.A)"), 0, &["HIQDEPTH(2)", "MSGSIN(0)", "MSGSOUT(0)"]);

    group.run(0, &["put", "Q.B", "0"]).succeeds();
    expect(mqsc(&group, 0, "MOVE QLOCAL(Q.A) TOQLOCAL(Q.B)\nRESET QSTATS(NONE)"), 10, &["AMQ8143E", "AMQ8147E"]);
    expect(mqsc(&group, 0, "MOVE QLOCAL(Q.A) TOQLOCAL(Q.B) TYPE(ADD)\nDIS QL(Q.A)"), 0, &["CURDEPTH(0)"]);
    assert_eq!(group.run(0, &["get", "Q.B"]).succeeds(), "0\n2\n3\n");
}

#[tokio::test(flavor = "multi_thread")]
async fn any_member_shows_who_has_what_open_on_every_member() {
    let group = Group::start(3);
    expect(mqsc(&group, 0, "DEF QL(A)\nDEF QA(VIA) TARGET(A)\nDEF QL(B)"), 0, &[]);
    group.run(0, &["put", "A", "one"]).succeeds();
    let (reader, writer) = (group.client(1).await, group.client(2).await);
    let mut consumer = reader.consume(&name("VIA"), Prefetch::default()).await.unwrap();
    next(&mut consumer).await;
    let output = writer.open(&name("B")).await.unwrap();
    let mut unit = writer.begin();
    unit.put(&name("B"), Message::text("two")).await.await.unwrap();
    writer.ready().await.unwrap();

    let handles = ["TYPE(HANDLE)", "INPUT(SHARED)", "OUTPUT(NO)", "QMNAME(QM2)", "CONNAME(127.0.0.1("];
    expect(mqsc(&group, 0, "DIS QS(A) TYPE(HANDLE)"), 0, &handles);
    assert!(!expect(mqsc(&group, 0, "DIS QS(*) TYPE(HANDLE) OPENTYPE(OUTPUT)"), 0, &["QUEUE(B)"]).contains("QUEUE(A)"));
    expect(mqsc(&group, 0, "DIS QS(*) WHERE(UNCOM EQ YES) OPPROCS"), 0, &["QUEUE(B)", "UNCOM(1)", "OPPROCS(1)"]);
    let script = "DIS CONN(*) TYPE(ALL) WHERE(OBJNAME EQ VIA) ALL";
    let report = expect(mqsc(&group, 0, script), 0, &["TYPE(*)", "QMNAME(QM2)", "OPENOPTS(MQOO_INPUT_SHARED)"]);
    assert_eq!(report.matches("AMQ8276I").count(), 1);
    let report = expect(mqsc(&group, 1, "DIS CONN(*) WHERE(UOWSTATE EQ ACTIVE) ALL"), 0, &["QMNAME(QM3)", "UOWSTDA(2"]);
    let id = &report.split_once("   CONN(").unwrap().1[..16];
    expect(mqsc(&group, 1, &format!("DIS CONN({id}) TYPE(HANDLE)")), 0, &["OBJNAME(B)", "OPENOPTS(MQOO_OUTPUT)"]);
    let leader = format!("LEADER({})", group.name(group.leader()));
    expect(mqsc(&group, 2, "DIS QMSTATUS"), 0, &["AMQ8705I", "QMNAME(QM3)", "STATUS(RUNNING)", "QUORUM(3/3)", &leader]);

    drop((consumer, output, unit));
    until("the handles are gone", || mqsc(&group, 0, "DIS QS(*) TYPE(HANDLE)").code == Some(10));
}
