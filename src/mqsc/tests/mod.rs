//! Scripts in, calls and reports out.

mod commands;
mod dumps;
mod manager;
mod properties;
mod reading;
mod reports;
mod typing;

use keelmq_model::{
    Name, Refusal,
    admin::{Alteration, Attributes, Key, ObjectType, Shown, Value},
    attribute,
};

use crate::{Call, Inserts, Options, Reply, Session, Step, Tally, Wording};

#[derive(Debug, Default, PartialEq, Eq)]
struct Run {
    calls: Vec<Call>,
    /// The echo and the reports.
    output: String,
    tally: Tally,
    unreadable: Option<String>,
}

type Answer = Result<Vec<Shown>, Refusal>;

fn session(check_only: bool) -> Session {
    let inserts = Inserts::new(name("Qm1"), name("QSG1"), "[::1]:1414");
    Session::new(Options { inserts, check_only, wording: Wording { severity: true } })
}

fn drive<'a>(
    mut session: Session,
    mut pieces: impl Iterator<Item = &'a [u8]>,
    mut answer: impl FnMut(&Call) -> Answer,
) -> Run {
    let mut run = Run::default();
    loop {
        match session.step() {
            Step::Read => session.feed(pieces.next().unwrap_or_default()),
            Step::Echo(text) | Step::Report { text, .. } => run.output += &text,
            Step::Call(call) => {
                session.answer(answer(&call).map(|objects| Reply { objects, warning: None }));
                run.calls.push(call);
            }
            Step::Unreadable(why) => return Run { tally: session.tally(), unreadable: Some(why), ..run },
            Step::Finished => return Run { tally: session.tally(), ..run },
        }
    }
}

/// Runs a script whose every call gets `answer`.
fn answered(script: impl AsRef<[u8]>, answer: Answer) -> Run {
    drive(session(false), script.as_ref().chunks(4096), |_| answer.clone())
}

fn run(script: impl AsRef<[u8]>) -> Run {
    answered(script, Ok(Vec::new()))
}

fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

fn text(text: &str) -> Value {
    Value::Text(text.into())
}

fn attributes(pairs: &[(&str, Value)]) -> Attributes {
    pairs.iter().map(|(keyword, value)| (keyword.to_string(), value.clone())).collect()
}

fn define(queue: &str, pairs: &[(&str, Value)]) -> Call {
    let (kind, attributes) = (ObjectType::LocalQueue, attributes(pairs));
    Call::Administer(Alteration::Define { kind, name: queue.into(), like: None, replace: false, attributes })
}

fn shown(kind: ObjectType, object: &str, pairs: &[(&str, Value)]) -> Shown {
    let mut attributes = attributes(pairs);
    attribute::complete(kind, &mut attributes);
    Shown { kind, name: object.into(), attributes }
}

#[track_caller]
fn assert_holds(output: &str, wanted: &str) {
    assert!(output.contains(wanted), "no {wanted:?} in:\n{output}");
}
