//! Scripts against a real catalogue.

use keelmq_model::ledger::Catalogue;

use super::*;

#[derive(Default)]
pub struct Manager(pub Catalogue);

impl Manager {
    /// Every object as DISPLAY shows it, without its times.
    pub fn objects(&self) -> Vec<Shown> {
        let manager = Key::from("Qm1");
        let all = self.0.iter().chain([(ObjectType::QueueManager, &manager, self.0.manager())]);
        all.map(|(kind, name, stated)| {
            let mut attributes = stated.clone();
            attribute::complete(kind, &mut attributes);
            attributes.retain(|keyword, _| !["CRDATE", "CRTIME", "ALTDATE", "ALTTIME"].contains(&keyword.as_str()));
            Shown { kind, name: name.clone(), attributes }
        })
        .collect()
    }

    pub fn run(&mut self, script: &str) -> Run {
        drive(session(false), script.as_bytes().chunks(4096), |call| match call {
            Call::Administer(alteration) => self.0.apply(alteration, 0).map(|_| Vec::new()),
            Call::Display(kinds, pattern) => {
                let is_wanted = |object: &Shown| kinds.contains(&object.kind) && pattern.matches(&object.name);
                Ok(self.objects().into_iter().filter(is_wanted).collect())
            }
            other => panic!("{other:?} needs a member"),
        })
    }

    #[track_caller]
    pub fn succeeds(&mut self, script: &str) -> String {
        let run = self.run(script);
        assert!(run.tally.all_succeeded() && run.unreadable.is_none(), "{}", run.output);
        run.output.lines().filter(|line| line.get(6..9) != Some(" : ")).map(|line| format!("{line}\n")).collect()
    }

    #[track_caller]
    fn fails(&mut self, command: &str, cause: &str) {
        let run = self.run(command);
        assert_holds(&run.output, cause);
        assert_eq!(run.tally, Tally { read: 1, syntax_errors: 0, not_processed: 1 }, "{}", run.output);
    }

    /// Each value that a DISPLAY shows under `keyword`.
    #[track_caller]
    fn values(&mut self, command: &str, keyword: &str) -> String {
        let (output, start) = (self.succeeds(command), format!(" {keyword}("));
        output.split(&start).skip(1).filter_map(|rest| rest.split(')').next()).collect::<Vec<_>>().join(" ")
    }
}

#[test]
fn every_type_is_defined_altered_shown_and_deleted_with_its_message_ids() {
    for (object, of_type, ids) in [
        ("QLOCAL", "", [8006, 8008, 8409, 8007]),
        ("QA", "", [8006, 8008, 8409, 8007]),
        ("QM", "", [8006, 8008, 8409, 8007]),
        ("QR", "", [8006, 8008, 8409, 8007]),
        ("PRO", "", [8010, 8012, 8407, 8011]),
        ("NL", "", [8552, 8551, 8550, 8553]),
        ("LSTR", "TRPTYPE(TCP)", [8626, 8623, 8630, 8628]),
        ("SERVICE", "", [8625, 8624, 8629, 8627]),
        ("CHL", "CHLTYPE(CLUSRCVR)", [8014, 8016, 8414, 8015]),
        ("CHL", "CHLTYPE(MQTT)", [8014, 8016, 8414, 8015]),
        ("TOPIC", "TOPICSTR('a/b')", [8690, 8691, 8633, 8692]),
        ("AUTHINFO", "AUTHTYPE(OCSP)", [8563, 8567, 8566, 8564]),
        ("COMMINFO", "TYPE(MULTICAST)", [8858, 8860, 8861, 8859]),
        ("STGCLASS", "", [8006, 8008, 8409, 8007]),
    ] {
        let mut manager = Manager::default();
        let output = manager.succeeds(&format!(
            "DEF {object}(X) {of_type}\nALT {object}(X) DESCR('new') {of_type}\nDIS {object}(X)\nDELETE {object}(X)"
        ));
        let found: Vec<u16> = output.lines().filter_map(|line| line.strip_prefix("AMQ")?[..4].parse().ok()).collect();
        assert_eq!(found, ids, "{output}");
        assert_holds(&output, "DESCR(new)");
        assert_eq!(manager.objects(), Manager::default().objects());
    }
}

#[test]
fn types_share_names_only_within_their_family() {
    let mut manager = Manager::default();
    manager.succeeds("DEF QL(B)\nDEF PRO(B)\nDEF CHL(B) CHLTYPE(SDR)\nDEF CHL(B) CHLTYPE(CLNTCONN)");
    manager.fails("DEF QM(B)", "AMQ8150E");
    manager.fails("DEF QA(B) REPLACE", "AMQ8151E");
    manager.fails("ALT QR(B) RNAME(X)", "(4002)");
    manager.fails("DELETE QA(B)", "(4002)");
    manager.fails("DEF QA(C) LIKE(B)", "(4003)");
    manager.fails("DEF CHL(B) CHLTYPE(RCVR)", "AMQ8150E");
    assert_eq!(manager.values("DIS CHL(B)", "CHLTYPE"), "SDR CLNTCONN");
    manager.succeeds("DELETE CHL(B) CHLTABLE(CLNTTBL)");
    assert_eq!(manager.values("DIS CHL(B)", "CHLTYPE"), "SDR");
}

#[test]
fn each_type_copies_from_its_own_default_object_which_stays() {
    let mut manager = Manager::default();
    manager.succeeds("ALT CHL(SYSTEM.DEF.SVRCONN) CHLTYPE(SVRCONN) HBINT(7)\nDEF CHL(A) CHLTYPE(SVRCONN)");
    manager.succeeds("DEF CHL(A.R) CHLTYPE(RCVR)\nDEF CHL(A.S) CHLTYPE(SVRCONN) LIKE(SYSTEM.AUTO.SVRCONN)");
    assert_eq!(manager.values("DIS CHL(A*) HBINT", "HBINT"), "7 300 300");
    manager.fails("DELETE CHL(SYSTEM.DEF.SVRCONN)", "is a default object");
    assert_eq!(manager.values("DIS QM(SYSTEM.DEFAULT.MODEL.QUEUE)", "DEFTYPE"), "TEMPDYN");
}

#[test]
fn a_dynamic_queue_keeps_its_origin_and_does_not_pass_it_on() {
    let mut manager = Manager::default();
    manager.succeeds("DEF QM(M) DEFTYPE(SHAREDYN) MAXDEPTH(7)");
    manager.0.create_dynamic("M", &name("Q.1"), 0).unwrap();
    assert_eq!(manager.0.create_dynamic("M", &name("M"), 0).unwrap_err().reason.0, 2100);
    manager.succeeds("DEF QL(Q.2) LIKE(Q.1)\nDEF QL(Q.1) REPLACE");
    assert_eq!(manager.values("DIS QL(Q.*) DEFTYPE", "DEFTYPE"), "PERMDYN PREDEFINED");
    assert_eq!(manager.values("DIS QL(Q.*) MAXDEPTH", "MAXDEPTH"), "5000 7");
}

#[test]
fn a_display_of_a_family_is_in_name_order_and_narrows_by_type() {
    let mut manager = Manager::default();
    manager.succeeds("DEF QR(A.1)\nDEF QL(A.2)\nDEF QA(A.3) TARGQ(A.2)\nDEF QL(A.4)");
    for (parameters, wanted) in [
        ("", "A.1 A.2 A.3 A.4"),
        ("TYPE(QL) TARGET", "A.2 A.4"),
        ("WHERE(TYPE NE QLOCAL)", "A.1 A.3"),
        ("WHERE(TARGQ EQ A.2)", "A.3"),
        ("WHERE(MAXDEPTH NE 1)", "A.2 A.4"),
    ] {
        assert_eq!(manager.values(&format!("DIS Q(A.*) {parameters}"), "QUEUE"), wanted, "{parameters}");
    }
    assert_eq!(manager.values("DIS CHL(*) WHERE(CHLTYPE EQ AMQP)", "CHANNEL"), "SYSTEM.DEF.AMQP");
    manager.fails("DIS Q(*) TYPE(QCLUSTER)", "AMQ8147E");
}

#[test]
fn a_list_is_counted_searched_and_emptied() {
    let mut manager = Manager::default();
    manager.succeeds("DEF NL(A) NAMES(x.1+\n  ,'x.2' y)\nDEF NL(B) LIKE(A) NAMES()\nDEF NL(C) NAMES(' ')");
    assert_eq!(manager.values("DIS NL(A)", "NAMES"), "X.1,x.2,Y");
    assert_eq!(manager.values("DIS NL(*) WHERE(NAMCOUNT EQ 0)", "NAMELIST"), "B C SYSTEM.DEFAULT.NAMELIST");
    assert_eq!(manager.values("DIS NL(*) WHERE(NAMES CT Y)", "NAMELIST"), "A");
    assert_eq!(manager.values("DIS NL(*) WHERE(NAMES CTG 'x*')", "NAMELIST"), "A");
}

#[test]
fn a_topic_string_is_unique_and_for_life() {
    let mut manager = Manager::default();
    manager.succeeds("DEF TOPIC(A) TOPICSTR('a')\nDEF TOPIC(A) REPLACE\nDEF SUB('my sub: (1)') TOPICOBJ(A) DEST(Q)");
    manager.fails("DEF TOPIC(B) TOPICSTR('a')", "(3311)");
    manager.fails("DEF TOPIC(A) TOPICSTR('b') REPLACE", "TOPICSTR of A cannot change");
    manager.fails("ALTER SUB('my sub: (1)') TOPICOBJ(B)", "cannot change");
    assert_eq!(manager.values("DIS TOPIC(A) TYPE(LOCAL)", "TOPICSTR"), "a");
    assert_eq!(manager.values("DIS SUB('my *') SUMMARY SUBTYPE(ADMIN)", "DEST"), "Q");
}

#[test]
fn channel_rules_are_added_replaced_and_removed() {
    let mut manager = Manager::default();
    assert_eq!(manager.values("DIS CHLAUTH(*)", "CHLAUTH"), "* SYSTEM.* SYSTEM.ADMIN.SVRCONN");
    let rule = "SET CHLAUTH(APP.*) TYPE(ADDRESSMAP) ADDRESS('10.*')";
    assert_holds(&manager.succeeds(&format!("{rule} MCAUSER('app')")), "PROTECTS NOTHING");
    manager.fails(&format!("{rule} USERSRC(NOACCESS)"), "AMQ8883E");
    manager.fails(&format!("{rule} ACTION(REPLACE)"), "needs MCAUSER");
    manager.fails(&format!("{rule} CLNTUSER(X)"), "CLNTUSER does not apply");
    manager.fails("SET CHLAUTH(A) TYPE(USERMAP) USERSRC(CHANNEL)", "needs CLNTUSER");
    manager.succeeds(&format!("{rule} USERSRC(NOACCESS) ACTION(REPLACE)"));
    manager.succeeds("SET CHLAUTH(APP.*) TYPE(ADDRESSMAP) ADDRESS(*) USERSRC(CHANNEL)");
    assert_eq!(manager.values("DIS CHLAUTH(APP.*) MATCH(EXACT)", "USERSRC"), "CHANNEL NOACCESS");
    assert_eq!(manager.values("DIS CHLAUTH(APP.X) MATCH(ALL)", "CHLAUTH"), "* APP.* APP.*");
    manager.succeeds(&format!("{rule} ACTION(REMOVE)"));
    manager.fails(&format!("{rule} ACTION(REMOVE)"), "AMQ8884E");
    manager.succeeds("SET CHLAUTH(APP.*) TYPE(ADDRESSMAP) ACTION(REMOVEALL)");
    manager.fails("DIS CHLAUTH(APP*)", "AMQ8884E");

    manager.succeeds("SET CHLAUTH(*) TYPE(BLOCKUSER) USERLIST('a' 'b')");
    manager.succeeds("SET CHLAUTH(*) TYPE(BLOCKUSER) USERLIST('a') ACTION(REMOVE)");
    assert_eq!(manager.values("DIS CHLAUTH(*) TYPE(BLOCKUSER)", "USERLIST"), "*MQADMIN,b");
}

#[test]
fn authorities_add_up_and_go_with_their_object() {
    let mut manager = Manager::default();
    manager.succeeds(
        "DEF QL(APP.IN)\nSET AUTHREC PROFILE(APP.IN) OBJTYPE(QUEUE) GROUP(G,H) AUTHADD(ALLADM,GET)\n\
         SET AUTHREC PROFILE(APP.IN) OBJTYPE(QUEUE) GROUP(H) AUTHRMV(ALL) AUTHADD(PUT)\n\
         SET AUTHREC PROFILE(APP.**) OBJTYPE(QUEUE) PRINCIPAL('u') AUTHADD(NONE)\n\
         SET AUTHREC PROFILE(*.*.X) OBJTYPE(TOPIC) PRINCIPAL('u') AUTHADD(SUB)\n\
         SET AUTHREC OBJTYPE(QMGR) GROUP(G) AUTHADD(CONNECT)\n\
         SET AUTHREC PROFILE(SELF) OBJTYPE(QMGR) GROUP(G) AUTHADD(INQ)",
    );
    assert_eq!(manager.values("DIS AUTHREC PROFILE(APP.IN)", "AUTHLIST"), "NONE CHG,CLR,DLT,DSP,GET PUT");
    assert_eq!(manager.values("DIS AUTHREC PROFILE(APP.IN) MATCH(EXACT) GROUP(H)", "AUTHLIST"), "PUT");
    assert_eq!(manager.values("DIS AUTHREC PROFILE(APP.A.X)", "PROFILE"), "*.*.X APP.**");
    assert_eq!(manager.values("DIS AUTHREC PROFILE(APP.A.B.X)", "PROFILE"), "APP.**");
    assert_eq!(manager.values("DIS AUTHREC OBJTYPE(QMGR)", "AUTHLIST"), "CONNECT,INQ");

    manager.succeeds("DELETE QL(APP.IN)\nDELETE AUTHREC OBJTYPE(QMGR) GROUP(G)");
    manager.fails("DELETE AUTHREC OBJTYPE(QMGR) GROUP(G)", "AMQ8147E");
    assert_eq!(manager.values("DIS AUTHREC", "PROFILE"), "*.*.X APP.**");
}

#[test]
fn a_command_for_what_does_not_run_succeeds_and_says_so() {
    let mut manager = Manager::default();
    for (command, id, warning) in [
        ("START CHANNEL(SYSTEM.DEF.AMQP)", "AMQ8018I", "no channel runs"),
        ("STOP CHL(SYSTEM.DEF.SENDER) MODE(FORCE) STATUS(INACTIVE)", "AMQ8019I", "no channel runs"),
        ("RESET CHL(SYSTEM.DEF.SENDER) SEQNUM(1)", "AMQ8023I", "no channel runs"),
        ("REF SEC(*) TYPE(SSL)", "AMQ8560I", "SECURITY WARNING"),
        ("REFRESH SECURITY", "AMQ8560I", "SECURITY WARNING"),
        ("REFRESH CLUSTER(*) REPOS(YES)", "AMQ8558I", "joins no cluster"),
        ("SUSPEND QMGR CLUSTER(A)", "AMQ8557I", "joins no cluster"),
        ("REFRESH QMGR TYPE(EXPIRY) NAME(A*)", "AMQ8649I", "expire on time"),
        ("DEF QR(R) RNAME(A) RQMNAME(B)", "AMQ8006I", "has no effect"),
        ("DEF CHL(C) CHLTYPE(SVRCONN) SSLCIPH(ANY_TLS13)", "AMQ8014I", "SECURITY WARNING: SSLCIPH"),
    ] {
        let output = manager.succeeds(command);
        assert!(output.starts_with(id) && output.contains(warning), "{output}");
    }
    manager.fails("START CHANNEL(NONE)", "AMQ8227E");
    manager.fails("DIS CHS(*) CURRENT WHERE(STATUS EQ RUNNING)", "AMQ8420I");
    manager.fails("DIS CLUSQMGR(*)", "joins no cluster");
}
