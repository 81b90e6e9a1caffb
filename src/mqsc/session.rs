//! One run of a script. The caller does the reading, the calling and the printing.

use std::collections::VecDeque;

use keelmq_model::{Reason, Refusal, admin::Shown};

use crate::{
    fault::Fault,
    parameter::Inserts,
    parse::{Call, Command, Parsed, parse},
    report::{self, Tally, Wording},
    script::{Reader, Statement},
    selection::Selection,
};

#[derive(Debug, Clone)]
pub struct Options {
    pub inserts: Inserts,
    /// Parse, and make no calls.
    pub check_only: bool,
    pub wording: Wording,
}

/// What a [`Call`] brought back.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Reply {
    /// Those that it asked for, in any order.
    pub objects: Vec<Shown>,
    /// What the member left undone.
    pub warning: Option<String>,
}

/// What the caller must do next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    /// Give more of the script to [`Session::feed`].
    Read,
    /// Lines of the script, numbered for the report.
    Echo(String),
    /// Make this call, and give its result to [`Session::answer`].
    Call(Call),
    /// What became of the command that starts on `line`. `trouble` marks a failure or a warning.
    Report {
        line: usize,
        text: String,
        trouble: bool,
    },
    /// The rest of the script cannot be read, for this reason.
    Unreadable(String),
    Finished,
}

/// Call [`Session::step`] and do as it says, until it is `Finished` or `Unreadable`.
#[derive(Debug)]
pub struct Session {
    options: Options,
    reader: Reader,
    steps: VecDeque<Step>,
    /// The command whose call is out.
    waiting: Option<Command>,
    /// Where the latest command starts.
    line: usize,
    tally: Tally,
    met_end: bool,
    latest: Option<String>,
}

impl Session {
    pub fn new(options: Options) -> Self {
        let (reader, steps, tally) = (Reader::new(), VecDeque::new(), Tally::default());
        Self { options, reader, steps, waiting: None, line: 0, tally, met_end: false, latest: None }
    }

    /// Takes the next piece of the script, cut anywhere. An empty piece ends it.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.reader.feed(bytes);
    }

    pub fn step(&mut self) -> Step {
        loop {
            if let Some(step) = self.steps.pop_front() {
                return step;
            }
            if self.met_end {
                return Step::Finished;
            }
            match self.reader.take() {
                Some(Ok(statement)) => self.start(&statement),
                Some(Err(error)) => return Step::Unreadable(error.to_string()),
                None if self.reader.has_ended() => return Step::Finished,
                None => return Step::Read,
            }
        }
    }

    /// Takes the result of the last [`Step::Call`].
    pub fn answer(&mut self, answer: Result<Reply, Refusal>) {
        let Some(mut command) = self.waiting.take() else { return };
        let success = self.options.wording.success(command.head);
        let Reply { objects, warning } = match answer {
            Ok(reply) => reply,
            Err(refusal) if command.tolerated == Some(refusal.reason) => Reply::default(),
            Err(refusal) => return self.fail(&refusal),
        };
        command.warnings.extend(warning.map(|warning| format!("Warning: {warning}")));
        let is_named = !objects.is_empty();
        let text = match &command.selection {
            Some(selection) => selection.show(objects, &success),
            None if command.needs_object && !is_named => String::new(),
            None => success,
        };
        if !text.is_empty() {
            return self.succeed(text, &command.warnings);
        }
        let syntax = command.head.syntax;
        let detail = match syntax.noun {
            _ if syntax.kinds.is_empty() => syntax.caveat.into(),
            noun if is_named => format!("no {noun} with such a name meets the condition"),
            _ if command.selection.as_ref().is_some_and(Selection::is_of_handles) => {
                "nothing that matches is open".into()
            }
            noun => format!("no {noun} has such a name; one without quotes is read in upper case"),
        };
        self.fail(&Refusal::new(if command.needs_object { Reason::CHANNEL_NOT_FOUND } else { syntax.missing }, detail));
    }

    /// The start of a command that awaits its next line.
    pub fn unfinished(&self) -> &str {
        self.reader.unfinished()
    }

    /// Forgets that start.
    pub fn abandon(&mut self) {
        self.reader.abandon();
    }

    /// The command that was last read, once, on one line and with its passwords starred out.
    pub fn take_latest(&mut self) -> Option<String> {
        self.latest.take()
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    fn start(&mut self, statement: &Statement) {
        let number = statement.is_command().then_some(self.tally.read + 1);
        self.steps.push_back(Step::Echo(report::echo(statement, number)));
        if number.is_none() {
            return;
        }
        (self.line, self.latest) = (statement.lines[0].number, Some(statement.joined()));
        let parsed = parse(&statement.text, &self.options.inserts);
        self.tally.read += usize::from(parsed != Parsed::End);
        match parsed {
            Parsed::End => self.met_end = true,
            Parsed::Command(call, mut command) => {
                command.warnings.extend(doubts(statement));
                if self.options.check_only {
                    return self.succeed(String::new(), &command.warnings);
                }
                self.steps.push_back(Step::Call(call));
                self.waiting = Some(command);
            }
            Parsed::Fault(Fault::Syntax { at, message }, head) => {
                self.tally.syntax_errors += 1;
                self.report(self.options.wording.syntax_error(statement, at, &message, head), true);
            }
            Parsed::Fault(Fault::Unsupported(what), _) => {
                let check = if self.options.check_only { ", so the command was checked only in part" } else { "" };
                let detail = format!("{what} is not supported in this release{check}");
                self.fail(&Refusal::new(Reason::FUNCTION_NOT_SUPPORTED, detail));
            }
            Parsed::Fault(Fault::Refused(refusal), _) => self.fail(&refusal),
        }
    }

    fn succeed(&mut self, mut text: String, warnings: &[String]) {
        text.extend(warnings.iter().flat_map(|warning| [report::printable(warning), "\n".into()]));
        if !text.is_empty() {
            self.report(text, !warnings.is_empty());
        }
    }

    fn fail(&mut self, refusal: &Refusal) {
        self.tally.not_processed += 1;
        self.report(self.options.wording.refusal(refusal), true);
    }

    fn report(&mut self, text: String, trouble: bool) {
        self.steps.push_back(Step::Report { line: self.line, text, trouble });
    }
}

/// Warnings that the statement may not be what its author wrote.
fn doubts(statement: &Statement) -> impl Iterator<Item = String> + use<> {
    let guessed = "Warning: this command is not UTF-8, so it was read as Latin-1. Save the script as UTF-8.";
    let unfinished = "Warning: the script ends after a continuation sign, so this command may be cut short.";
    statement.guessed.then_some(guessed).into_iter().chain(statement.unfinished.then_some(unfinished)).map(String::from)
}
