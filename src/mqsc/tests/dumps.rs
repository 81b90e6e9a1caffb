use keelmq_model::{
    admin::{AuthorityTarget, RuleAction},
    attribute::{AUTHORITY_CLASS, Attribute, Form, RIGHTS, RULE_TYPES},
};
use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

use super::{manager::Manager, *};
use crate::{dump, dumped_types};

#[track_caller]
fn assert_replays(manager: &Manager, brief: bool) {
    let (script, mut copy) = (dump(&manager.objects(), brief), Manager::default());
    copy.succeeds(&script);
    let (original, copied) = (manager.objects(), copy.objects());
    original.iter().zip(&copied).for_each(|(original, copied)| assert_eq!(original, copied));
    assert_eq!(original.len(), copied.len());
}

#[test]
fn a_dump_restores_what_was_changed_and_what_was_deleted() {
    let mut manager = Manager::default();
    manager.succeeds(&format!(
        "DEF QL(BEFORE)\nALT QL(SYSTEM.DEFAULT.LOCAL.QUEUE) MAXDEPTH(7) NOSHARE\nDEF QL('after') DESCR('it''s; +')\n\
         DELETE QL(SYSTEM.REST.REPLY.QUEUE)\nDEF QA(SYSTEM.REST.REPLY.QUEUE)\nDELETE TOPIC(SYSTEM.ADMIN.TOPIC)\n\
         DEF TOPIC(SYSTEM.ADMIN.TOPIC) TOPICSTR(OTHER)\nDEF TOPIC(A) TOPICSTR('$SYS/MQ')\n\
         SET CHLAUTH(SYSTEM.*) TYPE(ADDRESSMAP) ADDRESS(*) ACTION(REMOVE)\nDEF SUB(S) SELECTOR('{}')\n\
         DEF SERVICE(S) STARTARG(+QMNAME+)\nALTER QMGR DEADQ(BEFORE) EXPRYINT(OFF)",
        "''".repeat(10_240)
    ));
    assert_replays(&manager, true);
    assert_replays(&manager, false);

    // A full dump also undoes later changes to the objects that it has.
    let (before, script) = (manager.objects(), dump(&manager.objects(), false));
    manager.succeeds("ALTER QMGR MAXUMSGS(1)\nALT QL(BEFORE) PUT(DISABLED)");
    manager.succeeds(&script.replace("DELETE QLOCAL('SYSTEM.REST.REPLY.QUEUE')", "* "));
    assert_eq!(manager.objects(), before);
}

#[test]
fn a_brief_dump_has_only_differences_and_no_temporary_queue() {
    let mut manager = Manager::default();
    manager.0.create_dynamic("SYSTEM.DEFAULT.MODEL.QUEUE", &name("AMQ.1"), 0).unwrap();
    manager.succeeds("DEF QL(A) MAXDEPTH(7) TRIGGER");
    assert_eq!(dump(&manager.objects(), true), "DEFINE QLOCAL('A') +\n   MAXDEPTH(7) +\n   TRIGGER +\n   REPLACE\n\n");
}

#[test]
fn a_script_in_the_style_of_dmpmqcfg_runs() {
    let mut manager = Manager::default();
    manager.succeeds(
        "ALTER QMGR +\n*  ALTDATE(2025-05-06) +\n   AUTHEVSC(FAILURES) +\n   SUITEB(NONE) +\n*  SYNCPT +\n   FORCE\n\
         DEFINE QMODEL('SYSTEM.MQSC.REPLY.QUEUE') +\n   DEFTYPE(PERMDYN) +\n   BOQNAME(' ') +\n   REPLACE\n\
         DEFINE TOPIC('SYSTEM.BASE.TOPIC') +\n   TOPICSTR('') +\n   DEFPRTY(0) +\n   CLUSTER(' ') +\n   REPLACE\n\
         DEFINE CHANNEL('SYSTEM.DEF.CLNTCONN') +\n   CHLTYPE(CLNTCONN) +\n   PASSWORD('********') +\n   \
         RCVEXIT(' ') +\n   COMPMSG(RLE,NONE) +\n   REPLACE\n\
         DEFINE SUB('SYSTEM.DEFAULT.SUB') +\n   TOPICSTR('') +\n   DESTCORL(0000) +\n   EXPIRY(UNLIMITED) +\n   REPLACE\n\
         SET CHLAUTH('SYSTEM.*') +\n   TYPE(ADDRESSMAP) +\n   CUSTOM(' ') +\n   ADDRESS('*') +\n   \
         USERSRC(NOACCESS) +\n   WARN(NO) +\n   ACTION(REPLACE)\n\
         SET AUTHREC +\n   PROFILE('@CLASS') +\n   GROUP('mqm') +\n   OBJTYPE(QMGR) +\n   AUTHADD(CRT)",
    );
    assert_eq!(manager.objects().len(), Manager::default().objects().len() + 1);
    assert_holds(&manager.succeeds("DIS AUTHREC"), "PROFILE(@class)");
}

/// What an alteration is made from.
#[derive(Debug, Clone)]
struct Seed {
    picks: [Index; 4],
    name: String,
    settings: Vec<(Index, Index, Vec<String>)>,
}

fn seed() -> impl Strategy<Value = Seed> {
    let settings = vec((any::<Index>(), any::<Index>(), vec("[Aa.'();,*+é\t -]{0,8}", 1..4)), 0..8);
    (any::<[Index; 4]>(), "[Aa/]{1,2}", settings).prop_map(|(picks, name, settings)| Seed { picks, name, settings })
}

fn value(attribute: &Attribute, pick: Index, texts: &[String]) -> Option<Value> {
    match attribute.form {
        Form::Number(least, most, words) if words.is_empty() || texts.len() > 1 => {
            Some(Value::Number(*pick.get(&[least, most, (least + most) / 2])))
        }
        form @ (Form::Number(.., words) | Form::Choice(words) | Form::Choices(words)) => {
            form.read(pick.get::<&str>(words))
        }
        Form::Flag(on, off) => Some(text(pick.get::<&str>(&[on, off]))),
        form @ Form::List(_) => form.read_list(texts.iter().map(String::as_str)),
        Form::ObjectName => Some(text(pick.get::<&str>(&["", "a", "B.1"]))),
        Form::Secret => None,
        form @ Form::Text(_) => form.read(&texts[0]),
    }
}

fn alteration(Seed { picks: [kind, verb, object, other], name, settings }: &Seed, manager: &Manager) -> Alteration {
    let kind = *kind.get(&dumped_types());
    let table: Vec<_> = attribute::table(kind).filter(|row| row.effect != attribute::Effect::Fixed).collect();
    let stated = settings.iter().filter_map(|(row, pick, texts)| {
        let attribute = Some(row.get(&table)).filter(|attribute| attribute.is_settable())?;
        Some((attribute.keyword.to_owned(), value(attribute, *pick, texts)?))
    });
    let mut attributes: Attributes = stated.collect();
    let names: Vec<Key> =
        manager.0.all(kind).map(|(key, _)| key.first_part().into()).chain([name[..].into()]).collect();
    let (old, like) = (object.get(&names).clone(), Some(other.get(&names).clone()));
    match (kind, verb.index(5)) {
        (ObjectType::QueueManager, _) => Alteration::AlterManager { attributes },
        (ObjectType::ChannelRule, _) => {
            let (rule_type, needed, _) = other.get(RULE_TYPES);
            attributes.retain(|keyword, _| ["DESCR", "WARN", "CHCKCLNT"].contains(&keyword.as_str()));
            attributes.insert("TYPE".into(), text(rule_type));
            attributes.extend(rule_type.ends_with("MAP").then(|| ("USERSRC".into(), text("CHANNEL"))));
            attributes.extend(
                attribute::find(kind, needed).unwrap().form.read(name).map(|value| (needed.to_string(), value)),
            );
            let action = *verb.get(&[RuleAction::Add, RuleAction::Replace, RuleAction::Remove, RuleAction::RemoveAll]);
            Alteration::SetChannelRule { profile: old.to_string(), action, attributes }
        }
        (ObjectType::AuthorityRecord, _) => {
            let class = *other.get(AUTHORITY_CLASS.words());
            let profile = if class == "QMGR" { "self".into() } else { old.to_string() };
            let target =
                AuthorityTarget { profile, class: class.into(), groups: vec![name.clone()], principals: vec![] };
            let add = settings.iter().map(|(pick, ..)| pick.get(RIGHTS).to_string()).collect();
            Alteration::SetAuthority { target, add, remove: vec![verb.get(RIGHTS).to_string()] }
        }
        (_, 0) => Alteration::Delete { kind, name: old, purge: false },
        (_, 1) => Alteration::Alter { kind, name: old, attributes },
        (_, 2) => Alteration::Define { kind, name: old, like, replace: true, attributes },
        _ => Alteration::Define { kind, name: name[..].into(), like: None, replace: true, attributes },
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24, rng_seed: RngSeed::Fixed(1414), failure_persistence: None, max_shrink_iters: 200,
        ..Default::default()
    })]

    #[test]
    fn any_definitions_replay_to_the_same_state(seeds in vec(seed(), 50..150), brief in prop::bool::weighted(0.7)) {
        let (mut manager, mut applied) = (Manager::default(), 0);
        for seed in &seeds {
            let alteration = alteration(seed, &manager);
            applied += usize::from(attribute::check(&alteration).is_ok() && manager.0.apply(&alteration, 0).is_ok());
        }
        prop_assert!(applied > seeds.len() / 4);
        assert_replays(&manager, brief);
    }
}
