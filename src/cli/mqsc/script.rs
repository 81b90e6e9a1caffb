//! A script in a file or on standard input.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, IsTerminal, Read},
};

use keelmq_mqsc::Session;
use tokio::task::spawn_blocking;

use super::{Arguments, PIECE_LENGTH, unreadable};
use crate::failure::{Failure, remark};

pub struct Script {
    pub name: String,
    input: Box<dyn Read + Send>,
}

impl Script {
    pub fn open(arguments: &Arguments) -> Result<Self, Failure> {
        if arguments.user.is_some() {
            remark("Warning: -u has no effect, because this release checks no credentials.");
        }
        if let Some(path) = &arguments.file {
            let name = path.display().to_string();
            let input = Box::new(File::open(path).map_err(|error| unreadable(&name, error))?);
            return Ok(Self { name, input });
        }
        let (name, mut input) = ("standard input".to_owned(), BufReader::new(io::stdin()));
        if arguments.user.is_some() && !io::stdin().is_terminal() {
            remark("Warning: the first line is skipped, because with -u runmqsc takes it for the password.");
            input.skip_until(b'\n').map_err(|error| unreadable(&name, error))?;
        }
        Ok(Self { name, input: Box::new(input) })
    }

    /// Reads on another thread, so that the connection stays alive while someone types.
    pub async fn read_into(mut self, session: &mut Session) -> Result<Self, Failure> {
        let reading = spawn_blocking(move || {
            let mut piece = vec![0; PIECE_LENGTH];
            let length = self.input.read(&mut piece).map_err(|error| unreadable(&self.name, error))?;
            piece.truncate(length);
            Ok::<_, Failure>((self, piece))
        });
        let (script, piece) = reading.await.map_err(Failure::new)??;
        session.feed(&piece);
        Ok(script)
    }
}
