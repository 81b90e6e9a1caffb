//! A whole installation's definitions, and their dump.

use std::fs;

use super::{expect, mqsc};
use crate::harness::Group;

const INSTALLATION: &str = "\
ALTER QMGR DEADQ(SYSTEM.DEAD.LETTER.QUEUE) CONNAUTH(SHOP.LDAP) KEYRPWD('hunter2')
DEFINE QLOCAL(ORDERS) LIKE(SYSTEM.BROKER.DEFAULT.STREAM) TRIGGER INITQ(SYSTEM.DEFAULT.INITIATION.QUEUE) PROCESS(PACK)
DEFINE QALIAS('orders.in') TARGQ(ORDERS)
DEFINE QMODEL(REPLIES) DEFTYPE(PERMDYN)
DEFINE QREMOTE(BILLING) RNAME(IN) RQMNAME(BANK) XMITQ(BANK)
DEFINE PROCESS(PACK) APPLICID('/opt/shop/pack') USERDATA('it''s café')
DEFINE NAMELIST(SHOPS) NAMES(NORTH, SOUTH)
DEFINE LISTENER(DOOR) TRPTYPE(TCP) PORT(1415)
DEFINE SERVICE(WATCH) STARTCMD('+MQ_INSTALL_PATH+/watch') STARTARG(+QMNAME+)
DEFINE CHANNEL(+AUTOCL+.+QMNAME+) CHLTYPE(CLUSRCVR) CLUSTER(+AUTOCL+) CONNAME(+CONNAME+)
DEFINE CHANNEL(TO.BANK) CHLTYPE(SDR) CONNAME('bank(1414)') XMITQ(BANK) PASSWORD('hunter2') MSGEXIT('a(b)', 'c(d)')
DEFINE TOPIC(PRICES) TOPICSTR('shop/prices')
DEFINE SUB('price list: all') TOPICOBJ(PRICES) DEST(ORDERS)
DEFINE AUTHINFO(SHOP.LDAP) AUTHTYPE(IDPWLDAP) LDAPPWD('hunter2')
SET CHLAUTH('*') TYPE(BLOCKUSER) USERLIST(*MQADMIN) ACTION(REMOVE)
SET CHLAUTH(TO.*) TYPE(SSLPEERMAP) SSLPEER('CN=bank') MCAUSER('bank')
SET AUTHREC PROFILE('orders.**') OBJTYPE(QUEUE) GROUP('clerks') AUTHADD(ALLMQI)
REFRESH SECURITY TYPE(CONNAUTH)
START CHANNEL(TO.BANK)
";

#[test]
fn definitions_outlive_a_crash_and_their_dump_gives_another_manager_the_same() {
    let mut group = Group::lone();
    assert!(!expect(mqsc(&group, 0, INSTALLATION), 0, &["SECURITY WARNING"]).contains("hunter2"));
    let connection = format!("CONNAME(127.0.0.1({}))", group.address(0).port());
    expect(mqsc(&group, 0, "DIS CHL(QM1.QM1)\nDIS SERVICE(WATCH)"), 0, &[&connection, "STARTARG(+QMNAME+)"]);
    let dump = group.run(0, &["dump"]).succeeds();
    group.kill(0);
    group.restart(0);
    assert_eq!(group.run(0, &["dump"]).succeeds(), dump);

    let brief = group.run(0, &["dump", "--brief"]).succeeds();
    assert!(brief.contains("'price list: all'") && !brief.contains("SYSTEM.DEF."), "{brief}");
    for script in [&dump, &brief] {
        let copy = Group::lone();
        expect(mqsc(&copy, 0, script), 0, &[]);
        assert_eq!(copy.run(0, &["dump"]).succeeds(), dump);
    }

    group.terminate(0);
    let mut unread = vec![group.data(0)];
    while let Some(path) = unread.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => unread.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => assert!(!String::from_utf8_lossy(&fs::read(&path).unwrap()).contains("hunter2"), "{path:?}"),
        }
    }
}

#[test]
fn a_display_of_long_definitions_spans_pages() {
    let (group, long) = (Group::lone(), "x".repeat(10_000));
    let script: String = (0..50).map(|i| format!("DEF SUB('{i}{long}') +\n USERDATA('{long}')\n")).collect();
    expect(mqsc(&group, 0, &script), 0, &[]);
    assert_eq!(expect(mqsc(&group, 0, "DIS SUB(*)"), 0, &[]).matches("AMQ8096I").count(), 51);
}
