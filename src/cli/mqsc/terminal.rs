//! Commands typed on a terminal, with editing, history, completion and help.

use std::{env, fs, path::PathBuf, time::Duration};

use keelmq_client::Client;
use keelmq_model::admin::Pattern;
use keelmq_mqsc::{Session, complete, help};
use rustyline::{
    CompletionType, Config, Context, Editor, Helper, completion::Completer, error::ReadlineError,
    highlight::Highlighter, hint::Hinter, history::FileHistory, validate::Validator,
};
use tokio::{runtime::Handle, task::spawn_blocking, time::timeout};

use super::{call, print, unreadable};
use crate::failure::{Failure, remark};

const HISTORY_LENGTH: usize = 1000;
/// How long Tab waits for the names of objects.
const NAMES_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Terminal {
    editor: Editor<Assistant, FileHistory>,
    history: Option<PathBuf>,
}

struct Assistant {
    client: Option<Client>,
    runtime: Handle,
    /// The lines before this one, if it continues a command.
    unfinished: String,
}

fn history_path() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let state = variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")))?;
    Some(state.join("keelmq/mqsc-history"))
}

impl Terminal {
    pub fn open(client: Option<Client>) -> Result<Self, Failure> {
        let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_LENGTH);
        let editor = config.and_then(|config| Editor::with_config(config.build()));
        let mut editor = editor.map_err(|error| unreadable("the terminal", error))?;
        editor.set_helper(Some(Assistant { client, runtime: Handle::current(), unfinished: String::new() }));
        let history = history_path();
        // There is none the first time.
        history.iter().for_each(|path| _ = editor.load_history(path));
        Ok(Self { editor, history })
    }

    /// Reads on another thread, so that the connection stays alive while someone types.
    pub async fn read_into(mut self: Box<Self>, session: &mut Session) -> Result<Box<Self>, Failure> {
        let is_new = session.unfinished().is_empty();
        self.editor.helper_mut().into_iter().for_each(|helper| helper.unfinished = session.unfinished().into());
        let reading = spawn_blocking(move || (self.editor.readline(if is_new { "mqsc> " } else { "    + " }), self));
        let (line, terminal) = reading.await.map_err(Failure::new)?;
        match line {
            Ok(line) => match help(&line).filter(|_| is_new) {
                Some(text) => print(&text)?,
                None => session.feed(format!("{line}\r\n").as_bytes()),
            },
            Err(ReadlineError::Interrupted) => session.abandon(),
            Err(ReadlineError::Eof) => {
                session.abandon();
                session.feed(&[]);
            }
            Err(error) => return Err(unreadable("the terminal", error)),
        }
        Ok(terminal)
    }

    /// `command` must have no password in it.
    pub fn remember(&mut self, command: &str) {
        _ = self.editor.add_history_entry(command.trim());
        let Some(path) = &self.history else { return };
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        if let Err(error) = made.map_err(ReadlineError::Io).and_then(|()| self.editor.append_history(path)) {
            remark(format_args!("Warning: the history is not kept, as {} cannot be written: {error}", path.display()));
            self.history = None;
        }
    }
}

impl Completer for Assistant {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &Context<'_>) -> rustyline::Result<(usize, Vec<String>)> {
        let completion = complete(&format!("{}{}", self.unfinished, &line[..cursor]));
        // A word that began on the line before cannot be replaced.
        let Some(before) = line[..cursor].strip_suffix(&completion.stem) else { return Ok((cursor, Vec::new())) };
        let mut words = completion.words.clone();
        if let Some(client) = &self.client {
            let pattern = Pattern::Prefix(completion.prefix());
            let asking = async { timeout(NAMES_TIMEOUT, call::display(client, &completion.names_of, &pattern)).await };
            let objects = self.runtime.block_on(asking).into_iter().flatten().flatten();
            words.extend(objects.filter_map(|object| completion.name(object.name.first_part())));
        }
        words.sort();
        words.dedup();
        Ok((before.len(), words))
    }
}

impl Hinter for Assistant {
    type Hint = String;
}

impl Highlighter for Assistant {}

impl Validator for Assistant {}

impl Helper for Assistant {}
