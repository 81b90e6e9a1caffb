//! Joins lines into statements: comments, continuation signs and semicolons.

use std::{collections::VecDeque, mem, ops::Range};

use crate::{
    text::{DecodeError, Decoder, Line},
    vocabulary,
};

/// The most bytes in a line.
pub const MAX_LINE_LENGTH: usize = 32 << 10;
/// The most bytes in the lines of one command, comments among them included.
pub const MAX_COMMAND_LENGTH: usize = 256 << 10;
/// The most bytes in a script.
pub const MAX_SCRIPT_LENGTH: usize = 64 << 20;

/// Why the rest of a script cannot be read. There is no telling where the next command would start.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ScriptError {
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("the command on line {0} is longer than the limit of {MAX_COMMAND_LENGTH} bytes")]
    CommandTooLong(usize),
    #[error("the script is longer than the limit of {MAX_SCRIPT_LENGTH} bytes; split it")]
    TooLong,
}

/// A line of a statement, fit to show: passwords are starred out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    pub number: usize,
    pub text: String,
    /// The part of `text` that belongs to the command, which is empty for a comment.
    pub part: Range<usize>,
}

/// One command as it was written, or a comment or blank line between commands.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Statement {
    /// Never empty.
    pub lines: Vec<Source>,
    /// The lines' parts, joined.
    pub text: String,
    /// Some of `text` was taken for Latin-1.
    pub guessed: bool,
    /// The script ended after a continuation sign.
    pub unfinished: bool,
}

impl Statement {
    pub fn is_command(&self) -> bool {
        !self.text.trim().is_empty()
    }

    /// The index in `lines`, and the byte within that line, of a byte of `text` or of its end.
    pub fn locate(&self, mut at: usize) -> (usize, usize) {
        let mut place = (0, 0);
        for (index, line) in self.lines.iter().enumerate().filter(|(_, line)| !line.part.is_empty()) {
            if at < line.part.len() {
                return (index, line.part.start + at);
            }
            at -= line.part.len();
            place = (index, line.part.end);
        }
        place
    }

    /// The command on one line, fit to show.
    pub fn joined(&self) -> String {
        self.lines.iter().map(|line| &line.text[line.part.clone()]).collect()
    }

    /// A password can be split over lines, so it is found in the joined text.
    fn hide_passwords(&mut self) {
        let hidden = hide_passwords(&self.text);
        let mut rest = hidden.as_str();
        for line in &mut self.lines {
            let part;
            (part, rest) = rest.split_at(line.part.len());
            line.text.replace_range(line.part.clone(), part);
            let comment = hide_passwords(&line.text[line.part.end..]);
            line.text.replace_range(line.part.end.., &comment);
        }
    }
}

/// Stars out the values of password keywords byte for byte, so places stay put. It does not rely on sound syntax.
fn hide_passwords(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(open) = rest.find('(') {
        let before = rest[..open].trim_end_matches(|c: char| c.is_whitespace() || c == ',');
        let keyword = before.rsplit(|c: char| !c.is_ascii_alphanumeric()).next().unwrap_or_default();
        shown.push_str(&rest[..=open]);
        rest = &rest[open + 1..];
        if vocabulary::holds_password(&keyword.to_ascii_uppercase()) {
            let end = find_unquoted(rest, ')', &mut false).unwrap_or(rest.len());
            let blank = rest[..end].chars().all(|c| c == '\'' || c == ' ');
            if !blank {
                shown.push_str(&"*".repeat(end));
                rest = &rest[end..];
            }
        }
    }
    shown + rest
}

fn find_unquoted(text: &str, wanted: char, quoted: &mut bool) -> Option<usize> {
    text.find(|c| {
        *quoted ^= c == '\'';
        c == wanted && !*quoted
    })
}

/// Takes a script in pieces of any size, and yields each statement as soon as its last line is whole.
#[derive(Debug)]
pub struct Reader {
    decoder: Decoder,
    script_length: usize,
    open: Statement,
    open_length: usize,
    quoted: bool,
    /// The last sign was `+`, which skips the next line's indentation.
    skip_blanks: bool,
    ready: VecDeque<Result<Statement, ScriptError>>,
    ended: bool,
}

impl Reader {
    pub fn new() -> Self {
        Self {
            decoder: Decoder::new(MAX_LINE_LENGTH),
            script_length: 0,
            open: Statement::default(),
            open_length: 0,
            quoted: false,
            skip_blanks: false,
            ready: VecDeque::new(),
            ended: false,
        }
    }

    /// Empty `bytes` end the script.
    pub fn feed(&mut self, bytes: &[u8]) {
        if !self.ended
            && let Err(error) = self.try_feed(bytes)
        {
            self.ready.push_back(Err(error));
            self.ended = true;
        }
    }

    /// An error is the last thing taken.
    pub fn take(&mut self) -> Option<Result<Statement, ScriptError>> {
        self.ready.pop_front()
    }

    /// The start of a command that awaits its next line.
    pub fn unfinished(&self) -> &str {
        &self.open.text
    }

    pub fn abandon(&mut self) {
        self.open = Statement::default();
        (self.open_length, self.quoted, self.skip_blanks) = (0, false, false);
    }

    pub fn has_ended(&self) -> bool {
        self.ended
    }

    fn try_feed(&mut self, bytes: &[u8]) -> Result<(), ScriptError> {
        self.script_length += bytes.len();
        if self.script_length > MAX_SCRIPT_LENGTH {
            return Err(ScriptError::TooLong);
        }
        self.ended = bytes.is_empty();
        let mut lines = Vec::new();
        let decoded = if self.ended { self.decoder.finish(&mut lines) } else { self.decoder.feed(bytes, &mut lines) };
        lines.iter().try_for_each(|line| self.add_line(line))?;
        decoded?;
        if self.ended && !self.open.lines.is_empty() {
            self.open.unfinished = true;
            self.close();
        }
        Ok(())
    }

    fn add_line(&mut self, line: &Line) -> Result<(), ScriptError> {
        // Old Windows tools end a file with Ctrl-Z.
        let mut rest = line.text.trim_end_matches('\u{1A}');
        if rest.starts_with('*') || rest.trim().is_empty() {
            let between_commands = self.open.lines.is_empty();
            self.push(line, rest, 0..0)?;
            if between_commands {
                self.close();
            }
            return Ok(());
        }
        loop {
            let start = if self.skip_blanks { rest.len() - rest.trim_start().len() } else { 0 };
            let Some(end) = find_unquoted(rest, ';', &mut self.quoted) else {
                let continued = rest.trim_end().strip_suffix(['+', '-']);
                self.push(line, rest, start..continued.map_or(rest.len(), str::len))?;
                self.skip_blanks = rest.trim_end().ends_with('+');
                if continued.is_none() {
                    self.close();
                }
                return Ok(());
            };
            let after = rest[end + 1..].trim_start();
            let last = after.is_empty() || after.starts_with('*');
            self.push(line, if last { rest } else { &rest[..=end] }, start..end)?;
            self.close();
            if last {
                return Ok(());
            }
            rest = after;
        }
    }

    fn push(&mut self, line: &Line, text: &str, part: Range<usize>) -> Result<(), ScriptError> {
        self.open.guessed |= line.guessed_from.is_some() && !text[part.clone()].is_ascii();
        self.open.text.push_str(&text[part.clone()]);
        self.open.lines.push(Source { number: line.number, text: text.into(), part });
        self.open_length += text.len() + 1;
        if self.open_length > MAX_COMMAND_LENGTH {
            return Err(ScriptError::CommandTooLong(self.open.lines[0].number));
        }
        Ok(())
    }

    fn close(&mut self) {
        self.open.hide_passwords();
        self.ready.push_back(Ok(mem::take(&mut self.open)));
        self.abandon();
    }
}
