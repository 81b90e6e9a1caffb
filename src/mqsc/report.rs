//! The report of a script, laid out as runmqsc's is and with its message ids, because scripts read it.

use std::fmt;

use keelmq_model::{Name, Reason, Refusal};

use crate::{
    head::Head,
    script::Statement,
    vocabulary::{COMMANDS, ENDINGS},
};

/// Where the second pair on a line of DISPLAY starts, after the indentation.
const PAIR_WIDTH: usize = 40;

/// How a script went. It displays as the three closing lines.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub read: usize,
    pub syntax_errors: usize,
    pub not_processed: usize,
}

impl Tally {
    pub fn all_succeeded(&self) -> bool {
        self.syntax_errors == 0 && self.not_processed == 0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.read {
            0 => writeln!(f, "No MQSC commands read."),
            1 => writeln!(f, "One MQSC command read."),
            count => writeln!(f, "{count} MQSC commands read."),
        }?;
        match self.syntax_errors {
            0 => writeln!(f, "No commands have a syntax error."),
            1 => writeln!(f, "One command has a syntax error."),
            count => writeln!(f, "{count} commands have a syntax error."),
        }?;
        match self.not_processed {
            0 => writeln!(f, "All valid MQSC commands were processed."),
            1 => writeln!(f, "One valid MQSC command could not be processed."),
            count => writeln!(f, "{count} valid MQSC commands could not be processed."),
        }
    }
}

/// Words messages. Each ends with a line end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Wording {
    /// Whether a message id ends in its severity, as `AMQ8006I` does.
    pub severity: bool,
}

impl Wording {
    fn message(self, id: u16, severity: &str, text: &str) -> String {
        format!("AMQ{id}{}: {}\n", if self.severity { severity } else { "" }, printable(text))
    }

    pub fn opening(self, manager: &Name) -> String {
        format!("KeelMQ {}\nStarting MQSC for queue manager {manager}.\n\n\n", env!("CARGO_PKG_VERSION"))
    }

    pub fn refusal(self, refusal: &Refusal) -> String {
        let (id, summary) = match refusal.reason {
            Reason::Q_MGR_NAME_ERROR => (8118, "No such queue manager."),
            Reason::Q_NOT_EMPTY => (8143, "Queue not empty."),
            Reason::CALL_INTERRUPTED | Reason::CONNECTION_BROKEN => (8145, "No answer came."),
            Reason::Q_MGR_NOT_AVAILABLE | Reason::HOST_NOT_AVAILABLE | Reason::Q_MGR_QUIESCING => {
                (8146, "Queue manager not available.")
            }
            Reason::UNKNOWN_OBJECT_NAME => (8147, "Object not found."),
            Reason::OBJECT_IN_USE => (8148, "Object in use."),
            Reason::OBJECT_ALREADY_EXISTS => (8150, "Object already exists."),
            Reason::OBJECT_WRONG_TYPE => (8151, "Object has another type."),
            Reason::LIKE_OBJECT_WRONG_TYPE => (8152, "Object to copy has another type."),
            Reason::CHANNEL_NOT_FOUND => (8227, "Channel not found."),
            Reason::CHL_STATUS_NOT_FOUND => (8420, "Channel Status not found."),
            Reason::ATTR_VALUE_ERROR => (8425, "Value not accepted."),
            Reason::LISTENER_RUNNING => (8730, "Listener already active."),
            Reason::LISTENER_STOPPED => (8731, "Listener not active."),
            Reason::CHLAUTH_ALREADY_EXISTS => (8883, "Record already exists."),
            Reason::CHLAUTH_NOT_FOUND => (8884, "Record not found."),
            _ => (8101, "Command not processed."),
        };
        let severity = match id {
            8420 => "I",
            8730 | 8731 => "W",
            _ => "E",
        };
        self.message(id, severity, &format!("{summary} {refusal}"))
    }

    pub(crate) fn success(self, head: Head) -> String {
        let outcome = match head.verb {
            "DEFINE" => "created",
            "ALTER" => "changed",
            "CLEAR" => "cleared",
            "DELETE" => "deleted",
            "PING" => "answered",
            "DISPLAY" => "details",
            "MOVE" => "emptied into the other",
            "REFRESH" => "refreshed",
            "RESET" => "reset",
            "SET" => "set",
            "START" => "start accepted",
            "STOP" => "stop accepted",
            _ => "request accepted",
        };
        self.message(head.id, "I", &format!("KeelMQ {} {outcome}.", head.syntax.noun))
    }

    /// Shows the command as far as the line with the fault, which is at byte `at` of its text.
    pub(crate) fn syntax_error(self, statement: &Statement, at: usize, message: &str, head: Option<Head>) -> String {
        let (index, column) = statement.locate(at);
        let faulty = &statement.lines[index];
        let mut text = self.message(8405, "I", &format!("Syntax error on line {}: {message}", faulty.number));
        for line in statement.lines[..=index].iter().filter(|line| !line.part.is_empty()) {
            text += &printable(&line.text);
            text.push('\n');
        }
        text.extend(printable(&faulty.text[..column]).chars().map(|c| if c == '\t' { c } else { ' ' }));
        text += "^\n";
        text + &match head {
            Some(head) => self.message(8427, "I", &format!("The form is {}", head.usage())),
            None => {
                let verbs: Vec<&str> = COMMANDS.iter().map(|(verb, _)| *verb).collect();
                self.message(8426, "I", &format!("A command starts with {} or {}.", verbs.join(", "), ENDINGS[0]))
            }
        }
    }
}

/// A statement's lines. The first of a command bears its `number`.
pub fn echo(statement: &Statement, number: Option<usize>) -> String {
    let mut label = number.map(|number| number.to_string());
    let lines = statement.lines.iter();
    lines.map(|line| format!("{:>6} : {}\n", label.take().unwrap_or_default(), printable(&line.text))).collect()
}

/// Sets pairs two to a line, and a long one on a line of its own.
pub fn columns(pairs: &[String]) -> String {
    let fits = |pair: &String| pair.chars().count() < PAIR_WIDTH;
    let mut pairs = pairs.iter().map(|pair| printable(pair)).peekable();
    let mut text = String::new();
    while let Some(first) = pairs.next() {
        text += &match pairs.next_if(|second| fits(&first) && fits(second)) {
            Some(second) => format!("   {first:PAIR_WIDTH$}{second}\n"),
            None => format!("   {first}\n"),
        };
    }
    text
}

/// Escapes control characters, so that nobody's text can forge a line of the report or drive a terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() && c != '\t' {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}
